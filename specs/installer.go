package specs

import (
	"strings"
	"time"

	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/rules/install"
	"github.com/bootproof/bootproof/internal/rules/product"
)

// An Installer is a release of a product. Its artifacts are disks and a filesystem, whose trees are each a [Generated].
type Installer struct {
	Block
	Product, Version string
	Kernel           *Kernel
	// Initramfs may be nil. Its tree and its modules go into the release's own.
	Initramfs *Initramfs
	System    *Tree
	Options   []string
	// Tries is how many boots in a row may fail, each of which has ReadyTimeout.
	Tries                     int
	ReadyTimeout, MenuTimeout time.Duration
	Policy                    string
	// SecureBoot, unless nil, signs the loader and the kernel. LoaderFile is zero for the distribution's.
	SecureBoot *SecureBoot
	LoaderFile Input
	// UpdateKey, unless nil, signs the release, whose systems then take only updates that are signed with it.
	// PreviousUpdateKey, unless nil, signs it instead, for systems that still have that key.
	UpdateKey, PreviousUpdateKey *SecureBoot
	// Unattended, unless nil, takes the place of the wizard.
	Unattended *InstallAnswers
}

// InstallAnswers are those to an installer's questions.
type InstallAnswers = install.Answers

// A Generated tree is a partition of an installer's stick, or of the disk that it would install.
type Generated struct {
	Installer *Installer
	// Role is "esp", "system", "data" or "release".
	Role product.Role
	// Disk is the one that it is on, or nil for an update.
	Disk *Disk
}

// declareInstaller makes the block stand for its stick, with the other artifacts as its attributes.
func declareInstaller(b *body) declaration {
	i, image := &Installer{Block: b.Block}, b.l.imageSettings()
	i.Product = get(b, "name", parsed(func(s string) (string, error) { return s, product.CheckName(s) }), b.Name)
	if err := product.CheckName(i.Product); err != nil && b.isNull("name") {
		b.lacks("needs a name, as its label will not do for one")
	}
	stick := i.disk(b.Block, image, product.RoleESP, product.RoleMedium)
	b.l.later(func() { stick.BootCode = (&product.Release{Name: i.Product, Version: i.Version}).BIOSRefusal() })
	update := &Filesystem{Block: Block{Type: "installer", Name: b.Name + "-update", Pos: b.Pos}, Volume: i.volume(product.RoleMedium, nil, image, b.Address()+".update")}
	d := declaration{model: stick, attributes: map[string]cty.Value{"file": cty.StringVal(stick.File())}}
	offer := func(name string, a Artifact) {
		d.offspring, d.attributes[name] = append(d.offspring, a), cty.ObjectVal(map[string]cty.Value{
			"address": cty.StringVal(a.Header().Address()), "name": cty.StringVal(a.Header().Name), "file": cty.StringVal(a.File()),
		})
	}
	offer("update", update)
	b.readOptional("installed", func(child *body) {
		disk := i.disk(Block{Type: "installer", Name: b.Name + "-installed", Pos: b.Pos}, image, product.RoleESP, product.RoleSystem, product.RoleData)
		disk.Partitions[0].Size = get(child, "esp_size", sizeFrom(64*bytesize.MiB), 512*bytesize.MiB)
		disk.Partitions[1].Size, _ = lookup(child, "system_size", asSize)
		disk.Partitions[2].Size = get(child, "data_size", sizeFrom(64*bytesize.MiB), 20*bytesize.GiB)
		offer("installed", disk)
	})
	d.decode = func() { i.decode(b) }
	return d
}

func (i *Installer) volume(role product.Role, on *Disk, image Image, address string) Volume {
	v := Volume{Format: Ext4, UUID: image.deriveID(address + "/filesystem"), Tree: &Tree{Block: i.Block, Generated: &Generated{i, role, on}}}
	if role == product.RoleESP {
		v.Format = FAT
	}
	return v
}

func (i *Installer) disk(block Block, image Image, roles ...product.Role) *Disk {
	d := &Disk{Block: block, Table: partition.GPT, SectorSize: 512, UUID: image.deriveID(block.Address())}
	for n, role := range roles {
		address := block.Address() + "." + string(role)
		p := &Partition{
			Block: Block{Type: "partition", Name: string(role), Pos: block.Pos}, Number: n + 1, Type: partition.Data, UUID: image.deriveID(address),
			PartLabel: (&product.Release{Name: i.Product}).Label(role), Volume: new(i.volume(role, d, image, address)),
		}
		if p.PartUUID = p.UUID.String(); role == product.RoleESP {
			p.Type = partition.ESP
		}
		d.Partitions = append(d.Partitions, p)
	}
	return d
}

func (i *Installer) decode(b *body) {
	i.Version = need(b, "version", parsed(func(s string) (string, error) { return s, product.CheckVersion(s) }))
	i.Kernel, i.System = need(b, "kernel", refTo[*Kernel](b, "kernel")), need(b, "system", refTo[*Tree](b, "tree"))
	i.Initramfs, _ = lookup(b, "initramfs", refTo[*Initramfs](b, "initramfs"))
	i.Options = list(b, "options", asLine)
	if !strings.Contains(" "+strings.Join(i.Options, " "), " console=") {
		i.Options = append([]string{"console=tty0", "console=" + map[Arch]string{"amd64": "ttyS0", "arm64": "ttyAMA0"}[b.l.spec.Image.Arch]}, i.Options...)
	}
	i.Tries = get(b, "tries", between(1, 99), 3)
	i.ReadyTimeout, i.MenuTimeout = get(b, "ready_timeout", durationFrom(time.Second), 5*time.Minute), get(b, "menu_timeout", durationFrom(0), 3*time.Second)
	if i.ReadyTimeout > 18*time.Hour {
		b.fail("ready_timeout", "the kernel's watchdog waits at most 18h")
	}
	i.Policy = get(b, "policy", parsed(func(s string) (string, error) { return s, product.CheckPolicy(s) }), product.DefaultPolicy)
	i.SecureBoot, _ = lookup(b, "secure_boot", refTo[*SecureBoot](b, "secure_boot"))
	i.UpdateKey, _ = lookup(b, "update_key", refTo[*SecureBoot](b, "secure_boot"))
	i.PreviousUpdateKey, _ = lookup(b, "previous_update_key", refTo[*SecureBoot](b, "secure_boot"))
	b.onlyWith(b.has("update_key") || b.mayBeMisspelt("update_key"), "update_key", "previous_update_key")
	i.LoaderFile, _ = lookup(b, "loader_file", b.asFile)
	b.readOptional("unattended", func(b *body) { i.Unattended = decodeAnswers(b) })
	b.l.later(func() {
		if i.Initramfs != nil && i.Initramfs.Kernel != nil && i.Kernel != nil && i.Initramfs.Kernel != i.Kernel {
			b.fail("initramfs", "its modules are those of %s", i.Initramfs.Kernel.Address())
		}
	})
}

func decodeAnswers(b *body) *InstallAnswers {
	a := &InstallAnswers{Flow: need(b, "flow", oneOf(install.WholeDisk, install.FreeSpace, install.Existing)), KeepData: get(b, "keep_data", asBool, false)}
	b.strings(map[string]*string{"disk": &a.Disk, "esp": &a.ESP, "system": &a.System, "data": &a.Data, "vms": &a.VMs})
	if b.value("confirm"); a.Flow == "" {
		return a
	}
	b.onlyWith(a.Flow == install.Existing, `flow = "existing"`, "esp", "system", "data", "keep_data")
	b.onlyWith(a.Flow != install.Existing, "a flow that creates partitions", "disk")
	if a.Flow == install.Existing && (b.isNull("system") || b.isNull("data")) {
		b.lacks("needs the system and data partitions")
	}
	if a.Flow != install.FreeSpace || a.VMs != "" {
		if b.isNull("confirm") {
			b.lacks(`erases what it names on any machine that boots it, so it needs confirm = "erase"`)
		}
		lookup(b, "confirm", oneOf("erase"))
	}
	return a
}
