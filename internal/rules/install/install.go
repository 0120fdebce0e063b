// Package install decides where on a machine's disks a release goes. It changes nothing.
package install

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/rules/product"
)

// AnswersPath is in the initramfs of an installer that asks no questions.
const AnswersPath = "/etc/bootproof/answers.json"

// A Disk is one of the machine's.
type Disk struct {
	// Name is the kernel's, such as "sda".
	Name, Model, Serial string
	Size, SectorSize    int64
	// Installer is set for the one that the installer itself is on.
	Installer, ReadOnly bool
	// Table is zero if there is none. Unreadable is set if there is one all the same, or a filesystem in its place.
	Table      partition.Table
	Unreadable bool
	Parts      []*Part
}

// A Part is a partition.
type Part struct {
	partition.Entry
	Disk *Disk
	// Name is the kernel's, and UUID what PARTUUID= takes.
	Name, UUID string
	// Filesystem is empty if none is known. Free is known only of an ESP or an XBOOTLDR.
	Filesystem string
	Free       int64
}

// A Flow is a way to get partitions.
type Flow string

// The flows.
const (
	WholeDisk Flow = "whole-disk"
	FreeSpace Flow = "free-space"
	Existing  Flow = "existing"
)

// Answers are the choices of whoever installs. A disk is given by its name or
// serial number, and a partition by its name, PARTUUID or label.
type Answers struct {
	Flow Flow   `json:"flow"`
	Disk string `json:"disk,omitempty"`
	// These are for Existing. Without an ESP, that of the system's disk is taken.
	ESP      string `json:"esp,omitempty"`
	System   string `json:"system,omitempty"`
	Data     string `json:"data,omitempty"`
	KeepData bool   `json:"keep_data,omitempty"`
	// VMs, unless empty, is a partition for virtual machines. It is formatted unless it has ext4.
	VMs string `json:"vms,omitempty"`
}

// Sizes has the least that will do for each role, and what is recommended.
type Sizes struct{ Least, Advised map[product.Role]int64 }

// SizesFor leaves room for an update that is twice as large.
func SizesFor(r *product.Release) Sizes {
	var whole int64
	for _, f := range r.Files {
		whole += f.Size
	}
	kernel := r.Files[product.Kernel].Size + r.Files[product.Initrd].Size
	fit := func(n int64) int64 { return bytesize.RoundUp(n, 16*bytesize.MiB) }
	leastBoot, advisedBoot := fit(3*kernel+2*bytesize.MiB), max(256*bytesize.MiB, fit(5*kernel))
	return Sizes{
		Least: map[product.Role]int64{
			product.RoleESP:    leastBoot,
			product.RoleBoot:   leastBoot,
			product.RoleSystem: fit(2*whole*11/10 + 32*bytesize.MiB),
			product.RoleData:   64 * bytesize.MiB,
			product.RoleVMs:    64 * bytesize.MiB,
		},
		Advised: map[product.Role]int64{
			product.RoleESP:    advisedBoot,
			product.RoleBoot:   advisedBoot,
			product.RoleSystem: fit(4*whole + 128*bytesize.MiB),
			product.RoleData:   20 * bytesize.GiB,
		},
	}
}

// loaderRoom is what an ESP needs beside an XBOOTLDR partition: the loader, its copy at the fallback path, and their folders.
func loaderRoom(r *product.Release) int64 {
	const folders = 256 << 10
	return 2*r.Files[product.Loader].Size + folders
}

// A Refusal says why there is no plan.
type Refusal struct {
	// Code is for the marker.
	Code, Message string
}

func (r *Refusal) Error() string { return r.Code + ": " + r.Message }

func refuse(code, format string, args ...any) error {
	return &Refusal{code, fmt.Sprintf(format, args...)}
}

// A Step is what becomes of a partition. A new one has neither a name nor an id yet.
type Step struct {
	Role product.Role
	*Part
	New, Format bool
}

// A Plan is all that an install changes.
type Plan struct {
	// Erase, unless nil, gets a new table.
	Erase    *Disk
	Steps    []Step
	Warnings []string
}

// Step returns that for a role, or nil.
func (p *Plan) Step(role product.Role) *Step {
	if i := slices.IndexFunc(p.Steps, func(s Step) bool { return s.Role == role }); i >= 0 {
		return &p.Steps[i]
	}
	return nil
}

// Phrase is what has to be typed to go on. It names all that is lost.
func (p *Plan) Phrase() string {
	var lost []string
	if p.Erase != nil {
		lost = append(lost, p.Erase.Name)
	}
	for _, s := range p.Steps {
		if s.Format && !s.New {
			lost = append(lost, s.Name)
		}
	}
	if lost == nil {
		return "install"
	}
	return "erase " + strings.Join(lost, " ")
}

// A Planner knows the machine and the release.
type Planner struct {
	Release *product.Release
	Disks   []*Disk
}

// Plan returns a [*Refusal] for answers that will not do.
func (pl Planner) Plan(a Answers) (p *Plan, err error) {
	p = &Plan{}
	if a.Flow == Existing {
		err = pl.useExisting(p, a)
	} else {
		err = pl.create(p, a)
	}
	if err == nil && a.VMs != "" {
		var vms *Part
		if vms, err = pl.Part(a.VMs); err == nil {
			p.Steps = append(p.Steps, Step{Role: product.RoleVMs, Part: vms, Format: vms.Filesystem != "ext4"})
		}
	}
	if err != nil {
		return nil, err
	}
	for i, s := range p.Steps {
		if err := pl.check(p, s, p.Steps[:i]); err != nil {
			return nil, err
		}
	}
	return p, nil
}

// check refuses a step that would fail or do damage, and warns of a partition that is smaller than is advised.
func (pl Planner) check(p *Plan, s Step, earlier []Step) error {
	isESP := s.Role == product.RoleESP
	overlapped := s.overlapped()
	switch {
	case s.Disk.ReadOnly && isESP:
		return refuse("esp-read-only", "%s is read-only", s.Disk.Name)
	case s.Disk.ReadOnly:
		return refuse("read-only", "%s is read-only", s.Disk.Name)
	case s.Disk == p.Erase && !s.New, slices.ContainsFunc(earlier, func(o Step) bool { return o.Part == s.Part }):
		return refuse("wrong-target", "%s cannot be the %s partition: it is put to another use", s.Name, s.Role)
	case !s.New && overlapped != "":
		return refuse("wrong-target", "%s overlaps %s, so writing to it would damage that", s.Name, overlapped)
	case !isESP && s.Type == partition.ESP:
		return refuse("wrong-target", "%s is an ESP, and cannot be the %s partition", s.Name, s.Role)
	case isESP && !s.New && (s.Type != partition.ESP || !s.IsFAT()):
		return refuse("esp-missing", "%s is not an ESP with a FAT filesystem", s.Name)
	case !s.Role.IsFAT() && !s.Format && s.Filesystem != "ext4":
		return refuse("wrong-target", "%s has no ext4 filesystem to keep", s.Name)
	}
	return pl.checkSize(p, s)
}

func (pl Planner) checkSize(p *Plan, s Step) error {
	sizes := SizesFor(pl.Release)
	room, least, advised := s.Size, sizes.Least[s.Role], sizes.Advised[s.Role]
	if s.Role.IsFAT() && !s.New {
		room = s.Free
	}
	var because string
	if s.Role == product.RoleESP {
		switch extended := s.Disk.XBOOTLDR(); {
		case p.Step(product.RoleBoot) != nil:
			least, advised = loaderRoom(pl.Release), 0
		case extended != nil && pl.whyUnfit(extended) != "":
			because = ", as " + pl.whyUnfit(extended)
		}
	}
	if room < least {
		const text = "%s has room for %s, and the %s partition needs %s%s"
		return refuse("too-small", text, s.Name, bytesize.Format(room), s.Role, bytesize.Format(least), because)
	}
	if s.Size < advised {
		const text = "the %s partition has %s, and %s is recommended"
		p.Warnings = append(p.Warnings, fmt.Sprintf(text, s.Role, bytesize.Format(s.Size), bytesize.Format(advised)))
	}
	return nil
}

func (pl Planner) useExisting(p *Plan, a Answers) error {
	system, err := pl.Part(a.System)
	if err != nil {
		return err
	}
	data, err := pl.Part(a.Data)
	if err != nil {
		return err
	}
	esp := system.Disk.ESP()
	if a.ESP != "" {
		esp, err = pl.Part(a.ESP)
	} else if esp == nil {
		err = refuse("esp-missing", "%s has no ESP; name one, or let partitions be created", system.Disk.Name)
	}
	if err != nil {
		return err
	}
	p.Steps = append(p.Steps, Step{Role: product.RoleESP, Part: esp})
	if extended := esp.Disk.XBOOTLDR(); extended != system && extended != data {
		pl.keepXBOOTLDR(p, extended)
	}
	p.Steps = append(p.Steps,
		Step{Role: product.RoleSystem, Part: system, Format: true},
		Step{Role: product.RoleData, Part: data, Format: !a.KeepData})
	return nil
}
