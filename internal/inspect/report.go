package inspect

import (
	"cmp"
	"crypto/x509"
	"fmt"
	"slices"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/format/iso9660"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/format/superblock"
	"github.com/bootproof/bootproof/internal/rules/bls"
	"github.com/bootproof/bootproof/internal/tree"
)

// reportVersion goes up when a JSON field changes its meaning or goes away.
const reportVersion = 1

// A Report says what an image holds and what it will boot.
type Report struct {
	FormatVersion int               `json:"format_version"`
	Size          int64             `json:"size"`
	Table         partition.Scheme  `json:"table,omitempty"`
	UUID          string            `json:"uuid,omitempty"`
	SectorSize    int64             `json:"sector_size,omitempty"`
	Partitions    []PartitionReport `json:"partitions"`
	// Boot is the number of the partition that is $BOOT.
	Boot   int       `json:"boot_partition,omitempty"`
	Arch   arch.Arch `json:"arch"`
	Loader *Loader   `json:"loader,omitempty"`
	// Entries are the menu, in its order.
	Entries       []*Entry  `json:"entries"`
	Default       string    `json:"default"`
	DefaultReason string    `json:"default_reason,omitempty"`
	Findings      []Finding `json:"findings"`
	// Unchecked is all that could stop the boot and was not looked at.
	Unchecked []Unchecked `json:"unchecked"`
}

// A PartitionReport describes a part of a disk.
type PartitionReport struct {
	Number     int                   `json:"number"`
	Label      string                `json:"label,omitempty"`
	Type       string                `json:"type,omitempty"`
	UUID       string                `json:"uuid,omitempty"`
	Offset     int64                 `json:"offset"`
	Size       int64                 `json:"size"`
	Filesystem superblock.Filesystem `json:"filesystem,omitzero"`
	// Attributes are the numbers of the bits that are set in a GPT entry.
	Attributes []int `json:"attributes,omitempty"`
	// MBRType is its type in a hybrid MBR.
	MBRType string `json:"mbr_type,omitempty"`
}

// An Entry is an entry of the menu.
type Entry struct {
	// ID is "outer>inner" for an entry in one of GRUB's submenus.
	ID        string `json:"id"`
	Partition int    `json:"partition"`
	TriesLeft *int   `json:"tries_left,omitempty"`
	TriesDone int    `json:"tries_done,omitempty"`
	*bls.Entry

	files Files
	text  string // of a Type #1 entry
}

// setTries takes the boot counter from the name of the entry's file.
func (e *Entry) setTries() {
	if left, done := e.Tries(); left >= 0 {
		e.TriesLeft, e.TriesDone = &left, done
	}
}

// Severity says how much a finding matters.
type Severity string

// The severities.
const (
	Error   Severity = "error"   // it stops the image, or one of its entries, from booting
	Warning Severity = "warning" // it may, or is probably not meant
	Note    Severity = "note"
)

// A Finding is something that is wrong with an image.
type Finding struct {
	Severity Severity `json:"severity"`
	Code     string   `json:"code"`
	Entry    string   `json:"entry,omitempty"`
	Message  string   `json:"message"`
}

// An Unchecked is something that was not looked at, or could not be.
type Unchecked struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

// Options say what is known of the machine that will boot an image. The zero value knows nothing.
type Options struct {
	// Name is what messages call the image.
	Name string
	// Arch is by default that of the image's loader.
	Arch arch.Arch
	// UEFI says that the machine has no BIOS. SecureBoot implies it.
	UEFI bool
	// SecureBoot needs programs to be signed, and by one of Trusted if that is not nil.
	SecureBoot bool
	Trusted    []*x509.Certificate
	// AllEntries looks inside the initramfs of every entry, and not only of the default. That can take seconds.
	AllEntries bool
	// FindDamage verifies the signature of the default's program, or with AllEntries of each, even without Secure Boot.
	FindDamage bool
	// MenuOnly looks inside none that is large, and reads no filesystem that has many files.
	MenuOnly bool
	// Builtin, unless nil, reports whether a kernel has a module built in, if it knows.
	Builtin func(kernelVersion, module string) (builtin, known bool)
}

type inspector struct {
	*Report
	opts Options
	disk *Disk
	// shim vouches for programs that the firmware would not.
	shim bool
	// unreadFAT is nil, or a partition that firmware may read and that could not be read here.
	unreadFAT *Part
	// found and skipped keep the report from saying a thing twice.
	found   map[Finding]bool
	skipped map[Unchecked]bool
	// These spare work on files that entries share.
	signatures map[*tree.Node]signatures
	initramfs  map[string]*initramfs
}

// Inspect says what a disk will boot.
func Inspect(d *Disk, opts Options) *Report {
	opts.Name = cmp.Or(opts.Name, "the image")
	in := &inspector{
		opts: opts, disk: d, found: map[Finding]bool{}, skipped: map[Unchecked]bool{},
		signatures: map[*tree.Node]signatures{}, initramfs: map[string]*initramfs{},
	}
	in.Report = &Report{
		FormatVersion: reportVersion, Size: d.Size(), Table: d.Table.Scheme, SectorSize: d.Table.SectorSize, Arch: opts.Arch,
		Partitions: []PartitionReport{}, Entries: []*Entry{}, Findings: []Finding{}, Unchecked: []Unchecked{},
	}
	in.describeTable()
	in.followFirmware()
	rank := func(f Finding) int { return slices.Index([]Severity{Error, Warning, Note}, f.Severity) }
	slices.SortStableFunc(in.Findings, func(a, b Finding) int { return rank(a) - rank(b) })
	return in.Report
}

// Messages returns those of the findings that have one of some severities.
func (r *Report) Messages(severities ...Severity) (messages []string) {
	for _, f := range r.Findings {
		if slices.Contains(severities, f.Severity) {
			messages = append(messages, f.Message)
		}
	}
	return messages
}

// A reporter adds findings about the image, or about one entry.
type reporter struct {
	*inspector
	// entry is an id, or "".
	entry string
	// doubt, unless it is "", says why the findings may be wrong. Then none is an error.
	doubt string
}

func (r reporter) find(severity Severity, code, format string, args ...any) {
	f := Finding{Severity: severity, Code: code, Entry: r.entry, Message: fmt.Sprintf(format, args...)}
	if r.entry != "" {
		f.Message = fmt.Sprintf("entry %q: %s", r.entry, f.Message)
	}
	if r.doubt != "" && severity == Error {
		f.Severity = Warning
		f.Message += "; that may not stop the boot, as " + r.doubt
	}
	if !r.found[f] {
		r.found[f] = true
		r.Findings = append(r.Findings, f)
	}
}

// doubting returns a reporter with one more doubt, which may be "".
func (r reporter) doubting(doubt string) reporter {
	r.doubt = cmp.Or(r.doubt, doubt)
	return r
}

func (in *inspector) about(entry string) reporter { return reporter{inspector: in, entry: entry} }

func (in *inspector) find(severity Severity, code, format string, args ...any) {
	in.about("").find(severity, code, format, args...)
}

// skip notes something that is not checked.
func (in *inspector) skip(code, format string, args ...any) {
	u := Unchecked{Code: code, Message: fmt.Sprintf(format, args...)}
	if !in.skipped[u] {
		in.skipped[u] = true
		in.Unchecked = append(in.Unchecked, u)
	}
}

func (in *inspector) describeTable() {
	t := in.disk.Table
	if t.Scheme != "" {
		in.UUID = partition.DiskID(t.Scheme, t.ID)
	}
	if t.Damage != "" {
		severity := Error
		if t.Damage == partition.BackupMisplaced {
			severity = Warning
		}
		in.find(severity, "damaged-gpt", "the GPT of %s is damaged: %s", in.opts.Name, t.Damage)
	}
	for _, remark := range t.Remarks {
		// A CD that also boots as a disk has tables that are odd by design.
		severity := Warning
		if iso9660.Is(in.disk.Content) {
			severity = Note
		}
		in.find(severity, string(remark.Kind), "in %s, %s", in.opts.Name, remark.Text)
	}
	for i, p := range in.disk.Parts {
		r := PartitionReport{Number: p.Number, Label: p.Label, UUID: p.UUID, Offset: p.Offset, Size: p.Size, Filesystem: p.Filesystem}
		if p.Number > 0 {
			r.Type = cmp.Or(p.Type.Name(), p.Type.In(t.Scheme))
		}
		if t.Scheme == partition.GPT {
			r.Attributes, r.MBRType = p.AttributeBits(), p.HybridTypeText()
		}
		in.Partitions = append(in.Partitions, r)
		if p.Content == nil {
			in.find(Error, "truncated", "%s reaches past the end of %s, which may be cut short", p, in.opts.Name)
		}
		for _, other := range in.disk.Parts[:i] {
			if t.Scheme == partition.GPT && p.Number > 0 && p.Offset < other.Offset+other.Size && other.Offset < p.Offset+p.Size {
				in.find(Error, "overlap", "%s overlaps %s", p, other)
			}
		}
	}
}
