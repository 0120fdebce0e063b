package builder

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/bootproof/bootproof/builder/internal/kernel"
	"github.com/bootproof/bootproof/builder/internal/source"
	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/format/initrd"
	"github.com/bootproof/bootproof/internal/guest"
	"github.com/bootproof/bootproof/internal/guest/pid1"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/rules/executable"
	"github.com/bootproof/bootproof/internal/rules/install"
	"github.com/bootproof/bootproof/internal/rules/product"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// A release is an installer's, with its folder.
type release struct {
	*product.Release
	folder *tree.Tree
}

// generate returns a tree that an installer block stands for.
func (b *build) generate(ctx context.Context, g *specs.Generated) (*tree.Tree, error) {
	r, err := b.release(ctx, g.Installer)
	if err != nil || g.Role == product.RoleMedium {
		return r.folder, err
	}
	partitions := product.Partitions{}
	for _, p := range g.Disk.Partitions {
		partitions[p.Volume.Tree.Generated.Role] = p.PartUUID
	}
	switch {
	case g.Role == product.RoleData:
		return r.DataTree()
	case g.Role == product.RoleSystem:
		return r.SystemTree(r.folder)
	case partitions[product.RoleMedium] == "":
		return r.ESPTree(r.folder, partitions, product.Normal, product.Fallback, product.Recovery)
	}
	stick := *r.Release
	stick.MenuSeconds = 0
	t, err := stick.ESPTree(r.folder, partitions, product.Install)
	if answers := g.Installer.Unattended; answers != nil && err == nil {
		err = b.addAnswers(ctx, t, path.Join(r.KernelDir(product.RoleESP, product.Install), path.Base(product.Initrd)), answers)
	}
	return t, err
}

// addAnswers appends an archive to the stick's initrd. That of the release stays as it is.
func (b *build) addAnswers(ctx context.Context, esp *tree.Tree, name string, answers *specs.InstallAnswers) error {
	t := tree.New()
	text, _ := json.Marshal(answers) // its types cannot fail
	n, err := esp.Lookup(name)
	if err = cmp.Or(err, t.Put(install.AnswersPath, tree.NewFile(tree.Bytes(text), ""))); err != nil {
		return err
	}
	more, err := b.packInitrd(ctx, t, compression.None)
	if err != nil {
		return err
	}
	at := initrd.PaddedSize(n.Content)
	joined := layout.Padded(n.Content, at+more.Size())
	joined.Embed(at, more)
	return esp.Put(name, tree.NewFile(joined, ""))
}

func (b *build) packInitrd(ctx context.Context, t *tree.Tree, method compression.Method) (*layout.Image, error) {
	epoch := b.spec.Image.Epoch
	return b.derive(ctx, fmt.Sprint("initrd ", method, epoch.Unix()), t, func(f *os.File) error {
		return initrd.Write(ctx, f, t, initrd.Options{Compression: method, Time: epoch})
	})
}

// systemSize is that of a system partition that is given none: what the installer would choose.
func (b *build) systemSize(p *specs.Partition) int64 {
	if p.Volume == nil || p.Volume.Tree == nil || p.Volume.Tree.Generated == nil || p.Volume.Tree.Generated.Role != product.RoleSystem {
		return 0
	}
	return install.SizesFor(b.releases[p.Volume.Tree.Generated.Installer].value.Release).Advised[product.RoleSystem]
}

func (b *build) release(ctx context.Context, i *specs.Installer) (release, error) {
	seconds := func(d time.Duration) int { return int(bytesize.CeilDiv(int64(d), int64(time.Second))) }
	return once(b, b.releases, i, func() (release, error) {
		r := release{folder: tree.New(), Release: &product.Release{
			FormatVersion: product.FormatVersion,
			LayoutVersion: product.LayoutWithXBOOTLDR,
			Name:          i.Product,
			Version:       i.Version,
			Arch:          b.spec.Image.Arch,
			Options:       strings.Join(i.Options, " "),
			Tries:         i.Tries,
			ReadySeconds:  seconds(i.ReadyTimeout),
			MenuSeconds:   seconds(i.MenuTimeout),
			Signed:        i.SecureBoot != nil,
			UpdateKey:     updateKeyOf(i.UpdateKey),
			Policy:        i.Policy,
		}}
		err := b.fillRelease(ctx, i, r)
		return r, blame(&i.Block, err)
	})
}

// fillRelease makes a release's files, and puts them in its folder with their manifest.
func (b *build) fillRelease(ctx context.Context, i *specs.Installer, r release) error {
	files, err := b.releaseFiles(ctx, i, r.Release)
	if err != nil {
		return err
	}
	r.Files = map[string]product.File{}
	for _, name := range product.Files {
		sum, err := b.sources.SHA256(ctx, source.File{Name: name, Content: files[name]})
		if err != nil {
			return err
		}
		r.Files[name] = product.File{Size: files[name].Size(), SHA256: sum}
		if err := r.folder.Put(name, tree.NewFile(files[name], "")); err != nil {
			return err
		}
	}
	if err := r.folder.Put(product.Manifest, describe(r.Release)); err != nil {
		return err
	}
	return b.signRelease(i, r.folder, r.Text())
}

func describe(r *product.Release) *tree.Node { return tree.NewFile(tree.Bytes(r.Text()), "") }

func (b *build) releaseFiles(ctx context.Context, i *specs.Installer, r *product.Release) (map[string]tree.Content, error) {
	k, err := b.kernel(ctx, i.Kernel)
	if err != nil {
		return nil, err
	}
	loader, err := b.efiProgram(ctx, i.LoaderFile, host.SystemdBoot(r.Arch))
	if err != nil {
		return nil, err
	}
	files := map[string]tree.Content{}
	for n, f := range []source.File{loader, {Name: i.Kernel.Name + ".vmlinuz", Content: k.Image}} {
		if f, err = b.sign(i.SecureBoot, f); err != nil {
			return nil, err
		}
		files[[]string{product.Loader, product.Kernel}[n]] = f.Content
	}
	if files[product.Initrd], err = b.releaseInitrd(ctx, i, r, k); err != nil {
		return nil, err
	}
	root, err := b.releaseRoot(ctx, i, r)
	if err != nil {
		return nil, err
	}
	files[product.Root], _, err = b.planVolume(ctx, &i.Block, &specs.Volume{Format: specs.SquashFS, Compression: compression.Zstd}, root, window{})
	return files, err
}

// releaseRoot adds the product's command to the system, and under systemd, a unit that runs it.
func (b *build) releaseRoot(ctx context.Context, i *specs.Installer, r *product.Release) (*tree.Tree, error) {
	t, err := b.ownTree(ctx, i.System)
	if err != nil {
		return nil, err
	}
	if err := executable.Check(t, "/sbin/init", r.Arch); err != nil {
		return nil, fmt.Errorf("its system: %w", err)
	}
	err = cmp.Or(b.addProgram(ctx, t, r.Command(), guest.System), t.Put(product.InfoPath, describe(r)))
	for _, dir := range []string{"/dev", "/etc", "/proc", "/run", "/sys"} {
		if !t.IsDir(dir) {
			err = cmp.Or(err, t.Put(dir, tree.NewDir("")))
		}
	}
	name := r.ID() + "-ready.service"
	_, hasNoSystemd := t.Resolve("/usr/lib/systemd/systemd")
	if _, hasNoUnit := t.Lookup("/etc/systemd/system/" + name); hasNoSystemd != nil || hasNoUnit == nil {
		return t, err
	}
	unit := "[Unit]\nDescription=Mark this boot good\nRequires=boot-complete.target\nAfter=boot-complete.target multi-user.target\nDefaultDependencies=no\n\n" +
		"[Service]\nType=oneshot\nRemainAfterExit=yes\nExecStart=" + r.Command() + " ready\nStandardOutput=null\n"
	return t, cmp.Or(err, t.Put("/etc/systemd/system/"+name, tree.NewFile(tree.Bytes(unit), "")),
		t.Put("/etc/systemd/system/multi-user.target.wants/"+name, &tree.Node{Kind: tree.Symlink, Perm: 0o777, Target: "../" + name}))
}

var (
	// neededModules are loaded at every boot. softdog comes first, to be the first watchdog.
	neededModules = []string{"softdog", "efivarfs", "ext4", "vfat", "nls_cp437", "loop", "squashfs", "overlay"}
	// wantedModules are too, if the kernel has them. Kernels differ in which character set FAT has by default.
	wantedModules = []string{"nls_ascii", "nls_iso8859_1"}
	// hardwareModules are loaded for the devices that are there.
	hardwareModules = []string{
		"virtio_pci", "virtio_blk", "virtio_scsi", "nvme", "vmd", "ahci", "ata_piix", "sd_mod", "sdhci_pci", "sdhci_acpi", "mmc_block", "hv_storvsc",
		"xhci_pci", "ehci_pci", "ohci_pci", "uhci_hcd", "usb_storage", "uas", "usbhid", "hid_generic",
	}
)

func (b *build) releaseInitrd(ctx context.Context, i *specs.Installer, r *product.Release, k *kernel.Kernel) (tree.Content, error) {
	own := cmp.Or(i.Initramfs, &specs.Initramfs{Compression: compression.None})
	t, err := b.ownTree(ctx, own.Tree)
	if err != nil {
		return nil, err
	}
	if _, err := t.Lookup("/init"); err == nil {
		return nil, fmt.Errorf("%s has an /init, and a release has the installer's; %s can prepare its disks", own.Address(), product.UnlockHook)
	}
	lacks := func(name string) bool { has, _ := k.Has(name); return !has }
	always := slices.Concat(slices.DeleteFunc(slices.Clone(wantedModules), lacks), own.Modules)
	if _, known := k.Has(neededModules[0]); known {
		always = append(slices.Clone(neededModules), always...)
	}
	named, err := k.Resolve(ctx, own.Modules)
	if err != nil {
		return nil, err
	}
	if err := b.addFirmware(t, k, named, own.Pos.String()); err != nil {
		return nil, err
	}
	list, _, err := putModules(t, k, always...)
	var table strings.Builder
	for _, name := range slices.DeleteFunc(slices.Clone(hardwareModules), lacks) {
		paths, aliases, failure := putModules(t, k, name)
		for _, alias := range aliases {
			table.WriteString(alias + "\t" + strings.Join(paths, " ") + "\n")
		}
		err = cmp.Or(err, failure)
	}
	err = cmp.Or(err, t.Put(pid1.ModuleList, tree.NewFile(tree.Bytes(strings.Join(list, "\n")), "")),
		t.Put(product.DriversPath, tree.NewFile(tree.Bytes(table.String()), "")), t.Put(product.InfoPath, describe(r)))
	if err == nil {
		err = b.makeBootable(ctx, t, guest.System)
	}
	if err != nil {
		return nil, err
	}
	return b.packInitrd(ctx, t, own.Compression)
}
