package install

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/partition"
)

// ESP returns a disk's first that can be used, or nil.
func (d *Disk) ESP() *Part {
	return d.first(func(p *Part) bool { return p.Type == partition.ESP && p.IsFAT() })
}

// XBOOTLDR returns the one that systemd-boot would read, whatever its filesystem, or nil. It looks for one only in a GPT.
func (d *Disk) XBOOTLDR() *Part {
	return d.first(func(p *Part) bool { return p.Type == partition.XBOOTLDR && d.Table.Scheme == partition.GPT })
}

func (d *Disk) first(wanted func(*Part) bool) *Part {
	if i := slices.IndexFunc(d.Parts, wanted); i >= 0 {
		return d.Parts[i]
	}
	return nil
}

// IsFAT reports whether the partition has a filesystem that firmware can read.
func (p *Part) IsFAT() bool { return strings.HasPrefix(p.Filesystem, "fat") }

// overlapped names something else that shares bytes with p, or returns "". The kernel need not know of it.
func (p *Part) overlapped() string {
	for _, other := range p.Disk.Parts {
		if other != p && other.Offset < p.Offset+p.Size && p.Offset < other.Offset+other.Size {
			return other.Name
		}
	}
	return p.Disk.Table.Overlapped(p.Entry)
}

// Disk finds a disk to install to. The empty name stands for the only one.
func (pl Planner) Disk(name string) (*Disk, error) {
	return one(name, "disk", pl.Disks, func(d *Disk) (*Disk, bool) {
		return d, name == "" && !d.Installer || name != "" && (strings.TrimPrefix(name, "/dev/") == d.Name || name == d.Serial)
	})
}

// Part finds a partition to install to.
func (pl Planner) Part(name string) (*Part, error) {
	var parts []*Part
	for _, d := range pl.Disks {
		parts = append(parts, d.Parts...)
	}
	return one(name, "partition", parts, func(p *Part) (*Disk, bool) {
		return p.Disk, name != "" && (strings.TrimPrefix(name, "/dev/") == p.Name || name == p.Label || strings.EqualFold(name, p.UUID))
	})
}

func one[T any](name, what string, all []*T, matches func(*T) (*Disk, bool)) (*T, error) {
	found := slices.DeleteFunc(slices.Clone(all), func(item *T) bool { _, ok := matches(item); return !ok })
	switch {
	case len(found) == 0:
		return nil, refuse("wrong-target", "there is no %s %s", what, cmp.Or(name, "to install to"))
	case len(found) > 1:
		return nil, refuse("wrong-target", "%d of them could be the %s %s; name one", len(found), what, cmp.Or(name, "to install to"))
	}
	if d, _ := matches(found[0]); d.Installer {
		return nil, refuse("wrong-target", "%s is the installer itself", d.Name)
	}
	return found[0], nil
}

func (d *Disk) String() string {
	facts := slices.DeleteFunc([]string{
		bytesize.Format(d.Size), d.Model, d.Serial, strings.ToUpper(string(d.Table.Scheme)),
		when(d.Unreadable, "not blank, and has no partition table that can be read"), when(d.Table.Scheme == "" && !d.Unreadable, "no partitions"),
		when(d.ReadOnly, "read-only"), when(d.Installer, "this installer"),
	}, func(s string) bool { return s == "" })
	text := fmt.Sprintf("%-12s %s", d.Name, strings.Join(facts, ", "))
	for _, p := range d.Parts {
		kind := when(p.Type == partition.ESP, "ESP") + when(p.Type == partition.XBOOTLDR, "XBOOTLDR")
		line := fmt.Sprintf("\n  %-12s %10s  %-8s %-8s %s", p.Name, bytesize.Format(p.Size), kind, p.Filesystem, p.Label)
		text += strings.TrimRight(line, " ")
	}
	for _, gap := range d.Table.Gaps(d.Size) {
		text += when(d.Table.Scheme != "" && gap.Length > partition.Alignment, fmt.Sprintf("\n  %-12s %10s", "free space", bytesize.Format(gap.Length)))
	}
	return text
}

func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}

func (p *Plan) String() string {
	var lines []string
	if p.Erase != nil {
		lines = append(lines, "ERASE all of "+p.Erase.String())
	}
	for _, s := range p.Steps {
		action := "keep all files on " + s.Name
		if s.New {
			action = "create on " + s.Disk.Name
		} else if s.Format {
			action = "ERASE " + s.Name
		}
		lines = append(lines, fmt.Sprintf("%-7s %10s  %s", s.Role, bytesize.Format(s.Size), action))
	}
	for _, w := range p.Warnings {
		lines = append(lines, "warning: "+w)
	}
	return strings.Join(lines, "\n")
}
