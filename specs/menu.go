package specs

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/rules/bls"
)

// Loader is a kind of boot loader.
type Loader string

// The loaders.
const (
	SystemdBoot Loader = "systemd-boot"
	GRUB        Loader = "grub"
	// AnyEFI is any program, such as a UKI.
	AnyEFI Loader = "efi"
)

// A Menu is a disk's boot block: a loader and its entries.
type Menu struct {
	Pos    Pos
	Loader Loader
	// LoaderFile is the loader's program. Zero means the distribution's.
	LoaderFile Input
	// Shim puts a shim ahead of the loader: ShimFile, or if that is zero, the distribution's.
	Shim     bool
	ShimFile Input
	// SecureBoot, unless nil, signs every program.
	SecureBoot *SecureBoot
	// Default names an entry. Empty means the loader's own choice.
	Default string
	// Timeout is how long the menu shows.
	Timeout time.Duration
	// Shared is set if other systems are to use $BOOT too. Each system's files then go in a folder of its own.
	Shared bool
	// GRUBEnv has the variables that options can name under GRUB.
	GRUBEnv map[string]string
	Entries []*Entry
}

// An Entry is a boot entry. It starts one of Kernel, EFI, UKI and UKIURL.
type Entry struct {
	Block
	// Title is empty unless it was given.
	Title, Version, SortKey, MachineID string
	// Architecture is a name of UEFI's, such as "x64".
	Architecture string

	Kernel   *Kernel
	EFI, UKI Input
	UKIURL   string
	// Profile is nil unless one of a UKI's was chosen.
	Profile *int

	Initrds, Overlays, Extra []Input
	Devicetree               Input
	Cmdline
	// Tries starts boot counting if it is not zero.
	Tries int
	// Unified is set for a UKI that the block says nothing more about, which needs no entry file.
	Unified bool
}

var grubVariableName = regexp.MustCompile(`^[A-Za-z_]\w*$`)

func decodeMenu(b *body, d *Disk) *Menu {
	m := &Menu{Pos: b.Pos, Loader: AnyEFI}
	if b.value("loader").Type().IsObjectType() {
		b.atMostOne("loader", "loader_file")
		m.LoaderFile = b.input("loader", aFile)
	} else {
		m.Loader, m.LoaderFile = get(b, "loader", oneOf(SystemdBoot, GRUB, AnyEFI), SystemdBoot), b.input("loader_file", aFile)
		b.onlyWith(b.has("loader_file"), "loader_file", "sha256")
		if m.Loader == AnyEFI && b.isNull("loader_file") {
			b.lacks("needs the program, as loader_file")
		}
	}
	m.ShimFile, _ = lookup(b, "shim_file", b.asFile)
	m.Shim = get(b, "shim", asBool, b.has("shim_file"))
	m.SecureBoot, _ = lookup(b, "secure_boot", refTo[*SecureBoot](b, "secure_boot"))
	m.Timeout, _ = lookup(b, "timeout", durationFrom(0))
	b.onlyWith(m.Loader == GRUB || b.failed("loader"), `loader = "grub"`, "grubenv")
	m.GRUBEnv, _ = lookup(b, "grubenv", mapOf(asLine))
	for name := range m.GRUBEnv {
		if !grubVariableName.MatchString(name) {
			b.fail("grubenv", "%q cannot name a variable", name)
		}
	}

	var names []string
	m.Entries = readAll(b, named, "entry", func(b *body) *Entry {
		if slices.ContainsFunc(names, func(name string) bool { return name != b.Name && strings.EqualFold(name, b.Name) }) {
			b.failBlock("another entry has this name but for its case, which FAT and the loader ignore")
		}
		names = append(names, b.Name)
		return m.decodeEntry(b)
	})
	if b.value("default"); !b.incomplete {
		m.Default, _ = lookup(b, "default", oneOf(names...))
	}
	if i := slices.Index(names, m.Default); i >= 0 && m.Entries[i].Tries > 0 {
		b.l.warn(b.rangeOf("default"), "systemd-boot starts the default even when its tries are used up; order the entries by sort_key and version instead")
	}
	m.Shared = get(b, "shared", asBool, false)
	m.checkPartitions(b, d)
	return m
}

func (m *Menu) checkPartitions(b *body, d *Disk) {
	// A partition whose type has an error counts as data, and may have been meant as the ESP.
	esp, extended := d.PartitionOfType(partition.ESP), d.PartitionOfType(partition.XBOOTLDR)
	if esp == nil && !b.parent.incomplete && !b.l.hasErrorsIn(b.parent.syntax.Range()) {
		b.lacks(`needs a partition with type = "esp" on its disk`)
	}
	for _, p := range d.Partitions {
		switch {
		case p.Type == partition.XBOOTLDR && p != extended:
			b.lacks("allows its disk only one xbootldr partition")
		case p != esp && p != extended:
		case p.Volume == nil || p.Volume.Format != "" && !p.Volume.Format.IsFAT():
			b.lacks(`puts files in partition %q, which must therefore have format = "fat"`, p.Name)
		}
	}
	if boot := cmp.Or(extended, esp); m.Shared && boot != nil && !boot.Rest {
		if boot.Size = cmp.Or(boot.Size, bls.NewShared); boot.Size < bls.LeastShared {
			b.fail("shared", "partition %q is under 250 MB, too small to share; leave its size out, or add an xbootldr partition", boot.Name)
		}
	}
}

var machineID = regexp.MustCompile(`^[0-9a-f]{32}$`)

func (m *Menu) decodeEntry(b *body) *Entry {
	e := &Entry{Block: b.Block}
	if err := bls.CheckID(e.Name); err != nil {
		b.failBlock("%v", err)
	}
	b.exactlyOne("kernel", "uki", "efi", "uki_url", "bootenv")
	e.Kernel, _ = lookup(b, "kernel", refTo[*Kernel](b, "kernel"))
	e.EFI, e.UKI = b.input("efi", aFile), b.input("uki", aFile)
	b.onlyWith(b.has("efi") || b.has("uki"), "efi or uki", "sha256")
	b.onlyWith(b.has("uki") || b.has("uki_url"), "uki or uki_url", "profile")
	b.onlyWith(b.has("devicetree"), "devicetree", "devicetree_overlays")
	b.onlyWith(b.has("kernel") || b.mayBeMisspelt("kernel"), "kernel; a uki block takes its own", "initrds")
	b.onlyWith(m.Loader != GRUB, "a loader other than GRUB", "tries", "uki_url", "profile", "extra", "devicetree_overlays")
	for name, value := range map[string]*string{"title": &e.Title, "version": &e.Version, "sort_key": &e.SortKey, "uki_url": &e.UKIURL} {
		*value, _ = lookup(b, name, asLine)
	}
	if id, ok := lookup(b, "machine_id", asString); ok && !machineID.MatchString(id) {
		b.fail("machine_id", "want 32 lower-case hex digits")
	} else {
		e.MachineID = id
	}
	e.Architecture, _ = lookup(b, "architecture", asEFIArchitecture)
	if profile, ok := lookup(b, "profile", between(0, 255)); ok {
		e.Profile = &profile
	}
	e.Devicetree, _ = lookup(b, "devicetree", b.asFile)
	e.Initrds, e.Overlays, e.Extra = list(b, "initrds", b.asFile), list(b, "devicetree_overlays", b.asFile), list(b, "extra", b.asFile)
	_, expands := m.GRUBEnv["kernelopts"]
	e.Cmdline = decodeCmdline(b, expands)
	e.decodeBootEnv(b)
	e.Tries, _ = lookup(b, "tries", between(1, 9999))
	e.Unified = b.has("uki") && !slices.ContainsFunc([]string{
		"title", "version", "sort_key", "machine_id", "architecture", "profile", "devicetree", "extra", "options",
	}, b.has)
	return e
}

// asEFIArchitecture also takes the names that image.arch has.
var asEFIArchitecture = parsed(func(s string) (string, error) {
	s = strings.NewReplacer("amd64", "x64", "arm64", "aa64").Replace(strings.ToLower(s))
	return oneOf("x64", "aa64", "ia32", "ia64", "arm", "riscv32", "riscv64", "loongarch32", "loongarch64")(cty.StringVal(s))
})
