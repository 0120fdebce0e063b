package inspect

import (
	"cmp"
	"crypto/x509"
	"fmt"
	"slices"

	"github.com/bootproof/bootproof/internal/format/superblock"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/rules/bls"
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
}

// An Entry is an entry of the menu.
type Entry struct {
	ID        string `json:"id"`
	Partition int    `json:"partition"`
	TriesLeft *int   `json:"tries_left,omitempty"`
	TriesDone int    `json:"tries_done,omitempty"`
	*bls.Entry

	files Files
	text  string // of a Type #1 entry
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

// Options say what is known of the machine that will boot an image. The zero value knows nothing.
type Options struct {
	// Name is what messages call the image.
	Name string
	// Arch is by default that of the image's loader.
	Arch arch.Arch
	// SecureBoot needs programs to be signed, and by one of Trusted if that is not nil.
	SecureBoot bool
	Trusted    []*x509.Certificate
	// AllEntries looks inside the initramfs of every entry, and not only of the default. That can take seconds.
	AllEntries bool
	// MenuOnly looks inside none.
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
}

// Inspect says what a disk will boot.
func Inspect(d *Disk, opts Options) *Report {
	in := &inspector{opts: opts, disk: d, Report: &Report{
		FormatVersion: reportVersion, Size: d.Size(), Table: d.Table.Scheme, SectorSize: d.Table.SectorSize, Arch: opts.Arch,
		Partitions: []PartitionReport{}, Entries: []*Entry{}, Findings: []Finding{},
	}}
	in.opts.Name = cmp.Or(opts.Name, "the image")
	in.describeTable()
	if esp := in.findLoader(); esp != nil {
		in.readMenu(esp)
	}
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

func (in *inspector) find(severity Severity, code, format string, args ...any) {
	if f := (Finding{Severity: severity, Code: code, Message: fmt.Sprintf(format, args...)}); !slices.Contains(in.Findings, f) {
		in.Findings = append(in.Findings, f)
	}
}

func (in *inspector) findIn(e *Entry, severity Severity, code, format string, args ...any) {
	in.Findings = append(in.Findings, Finding{severity, code, e.ID, fmt.Sprintf("entry %q: %s", e.ID, fmt.Sprintf(format, args...))})
}

func (in *inspector) describeTable() {
	t := in.disk.Table
	if t.Scheme != "" {
		in.UUID = partition.DiskID(t.Scheme, t.ID)
	}
	if t.Damage != "" {
		in.find(map[bool]Severity{true: Warning, false: Error}[t.Damage == partition.BackupMisplaced], "damaged-gpt", "the GPT of %s is damaged: %s", in.opts.Name, t.Damage)
	}
	for i, p := range in.disk.Parts {
		r := PartitionReport{Number: p.Number, Label: p.Label, UUID: p.UUID, Offset: p.Offset, Size: p.Size, Filesystem: p.Filesystem}
		if p.Number > 0 {
			r.Type = cmp.Or(p.Type.Name(), p.Type.In(t.Scheme))
		}
		if in.Partitions = append(in.Partitions, r); p.Content == nil {
			in.find(Error, "truncated", "%s reaches past the end of %s, which may be cut short", p, in.opts.Name)
		}
		for _, other := range in.disk.Parts[:i] {
			if t.Scheme == partition.GPT && p.Number > 0 && p.Offset < other.Offset+other.Size && other.Offset < p.Offset+p.Size {
				in.find(Error, "overlap", "%s overlaps %s", p, other)
			}
		}
	}
}
