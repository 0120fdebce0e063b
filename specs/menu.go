package specs

import (
	"slices"
	"time"

	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/rules/bls"
)

// Loader is a boot loader.
type Loader string

// SystemdBoot is the only loader.
const SystemdBoot Loader = "systemd-boot"

// A Menu is a disk's boot block: a loader and its entries.
type Menu struct {
	Pos    Pos
	Loader Loader
	// LoaderFile is the loader's program. Zero means the host's.
	LoaderFile Input
	// Default names an entry. Empty means the loader's own choice.
	Default string
	// Timeout is how long the menu shows.
	Timeout time.Duration
	Entries []*Entry
}

// An Entry is a boot entry. It starts either Kernel or EFI.
type Entry struct {
	Block
	Title, Version, SortKey string
	Kernel                  *Kernel
	EFI                     Input
	Initrds                 []Input
	Cmdline
	// Tries starts boot counting if it is not zero.
	Tries int
}

func decodeMenu(b *body, d *Disk) *Menu {
	m := &Menu{
		Pos:     b.Pos,
		Loader:  get(b, "loader", oneOf(SystemdBoot), SystemdBoot),
		Entries: readAll(b, named, "entry", decodeEntry),
	}
	m.LoaderFile = b.input("loader_file", aFile)
	b.onlyWith(b.has("loader_file"), "loader_file", "sha256")
	m.Timeout, _ = lookup(b, "timeout", durationFrom(0))

	var names []string
	for _, e := range m.Entries {
		names = append(names, e.Name)
	}
	if b.value("default"); !b.incomplete {
		m.Default, _ = lookup(b, "default", oneOf(names...))
	}
	if i := slices.Index(names, m.Default); i >= 0 && m.Entries[i].Tries > 0 {
		b.l.warn(b.rangeOf("default"), "systemd-boot starts the default even when its tries are used up; order the entries by sort_key and version instead")
	}

	// A partition whose type has an error counts as data, and may have been meant as the ESP.
	esp := d.PartitionOfType(partition.ESP)
	if esp == nil && !b.parent.incomplete && !b.l.hasErrorsIn(b.parent.syntax.Range()) {
		b.lacks(`needs a partition with type = "esp" on its disk`)
	}
	for _, p := range []*Partition{esp, d.PartitionOfType(partition.XBOOTLDR)} {
		if p != nil && (p.Volume == nil || p.Volume.Format != "" && !p.Volume.Format.IsFAT()) {
			b.lacks(`puts files in partition %q, which must therefore have format = "fat"`, p.Name)
		}
	}
	return m
}

func decodeEntry(b *body) *Entry {
	e := &Entry{Block: b.Block}
	if err := bls.CheckID(e.Name); err != nil {
		b.failBlock("%v", err)
	}
	b.exactlyOne("kernel", "efi")
	e.Kernel, _ = lookup(b, "kernel", refTo[*Kernel](b, "kernel"))
	e.EFI = b.input("efi", aFile)
	b.onlyWith(b.has("efi"), "efi", "sha256")
	e.Title = get(b, "title", asLine, e.Name)
	e.Version, _ = lookup(b, "version", asLine)
	e.SortKey, _ = lookup(b, "sort_key", asLine)
	e.Initrds = list(b, "initrds", b.inputOf(aFile))
	e.Cmdline = decodeCmdline(b)
	e.Tries, _ = lookup(b, "tries", between(1, 9999))
	return e
}
