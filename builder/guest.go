package builder

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"
	"sync"

	"github.com/bootproof/bootproof/internal/compression"

	"github.com/bootproof/bootproof/builder/internal/kernel"
	"github.com/bootproof/bootproof/internal/format/bzimage"
	"github.com/bootproof/bootproof/internal/format/initrd"
	"github.com/bootproof/bootproof/internal/format/zboot"
	"github.com/bootproof/bootproof/internal/guest"
	"github.com/bootproof/bootproof/internal/guest/workload"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/internal/vm/device"
	"github.com/bootproof/bootproof/specs"
)

// fromKernel returns what plan makes of a kernel by a recipe. Reading the index of a kernel's
// package takes a fifth as long as a whole run from a snapshot, so that is done only if something has changed.
func (b *build) fromKernel(ctx context.Context, k *specs.Kernel, recipe string, record *manifest.Artifact, plan func(*kernel.Kernel) (*layout.Image, error)) (*layout.Image, error) {
	planned := sync.OnceValues(func() (*layout.Image, error) {
		found, err := b.kernel(ctx, k)
		if err != nil {
			return nil, err
		}
		image, err := plan(found)
		record.KernelVersion = found.Version
		return image, err
	})
	debs, err := b.kernelDebs(ctx, k)
	if err != nil {
		return nil, blame(&k.Block, err)
	}
	if debs == nil || b.sources.Cache == nil || b.SBOM {
		return planned()
	}
	inputs := tree.New()
	for i, deb := range debs {
		f, err := b.input(ctx, deb)
		if err != nil {
			return nil, blame(&k.Block, err)
		}
		_ = inputs.Add(inputs.Root, fmt.Sprint(i), tree.NewFile(f.Content, "")) // the name is new
	}
	program, err := b.program(ctx)
	if err != nil {
		return nil, err
	}
	recipe = fmt.Sprint(recipe, *record, b.spec.Image)
	note, err := b.sources.Memo("record "+program+recipe, inputs.Stamp(), func() (string, error) {
		_, err := planned()
		note, _ := json.Marshal(record) // its types cannot fail
		return string(note), err
	})
	if err != nil {
		return nil, err
	}
	if err := json.Unmarshal([]byte(note), record); err != nil {
		return nil, err
	}
	return b.outline(ctx, recipe, inputs, planned)
}

func (b *build) planDirectKernel(ctx context.Context, d *specs.DirectKernel, record *manifest.Artifact) (*layout.Image, error) {
	return b.fromKernel(ctx, d.Kernel, "vmlinux", record, func(k *kernel.Kernel) (*layout.Image, error) {
		return b.directKernel(ctx, k, d.Address())
	})
}

// directKernel returns what unpackKernel makes of a kernel, from the cache if it is there.
func (b *build) directKernel(ctx context.Context, k *kernel.Kernel, name string) (*layout.Image, error) {
	return b.derive(ctx, "vmlinux", alone(k.Image), func(f *os.File) error {
		b.Progress("unpacking " + name)
		data, err := unpackKernel(k.Image)
		if err != nil {
			return err
		}
		_, err = f.Write(data)
		return err
	})
}

// unpackKernel returns a kernel in the form that QEMU starts best without firmware.
func unpackKernel(image tree.Content) ([]byte, error) {
	if zboot.Is(image) {
		return zboot.Unpack(image)
	}
	vmlinux, err := bzimage.Unpack(image)
	if vmlinux != nil || err != nil {
		return vmlinux, err
	}
	return tree.ReadAll(image)
}

// guestDrivers has the drivers of both kinds of share, as the host that runs the guest chooses between them.
func guestDrivers(g *specs.Guest) []workload.Driver {
	drivers := []workload.Driver{workload.PCI, workload.Port, workload.Overlay, workload.NineP, workload.NinePLink, workload.VirtioFS}
	if g.Root.Filesystem != "" {
		drivers = append(drivers, workload.Disk, workload.Driver(g.Root.Filesystem))
	}
	if g.Scratch > 0 {
		drivers = append(drivers, workload.Disk, workload.Ext4)
	}
	if g.Network {
		drivers = append(drivers, workload.Network)
	}
	return slices.Compact(slices.Sorted(slices.Values(drivers)))
}

func (b *build) planGuestInitramfs(ctx context.Context, g *specs.Guest, record *manifest.Artifact) (*layout.Image, error) {
	boot := device.DirectBoot{Options: g.Options}
	cmdline := boot.Cmdline(g.Arch)
	recipe := fmt.Sprint("guest ", guestDrivers(g), g.Modules, len(cmdline))
	return b.fromKernel(ctx, g.Kernel, recipe, record, func(k *kernel.Kernel) (*layout.Image, error) {
		// The word that a guest's first process looks for is the last.
		if err := checkCmdline(k, cmdline); err != nil {
			return nil, err
		}
		return b.packGuestInitramfs(ctx, g, k, record)
	})
}

func (b *build) packGuestInitramfs(ctx context.Context, g *specs.Guest, k *kernel.Kernel, record *manifest.Artifact) (_ *layout.Image, err error) {
	t := tree.New()
	for _, d := range guestDrivers(g) {
		switch has, known := k.Has(string(d)); {
		case has:
			err = addDriver(t, k, d, string(d))
		case known:
			record.Lacks = append(record.Lacks, string(d))
		}
		if err != nil {
			return nil, err
		}
	}
	if has, _ := k.Has(string(workload.ConfigFS)); has {
		if err := addDriver(t, k, workload.ConfigFS, string(workload.ConfigFS)); err != nil {
			return nil, err
		}
	}
	if err := addDriver(t, k, workload.UserModule, g.Modules...); err != nil {
		return nil, err
	}
	if err := b.makeBootable(ctx, t, guest.Workload); err != nil {
		return nil, err
	}
	record.UnpackedSize = initrd.Size(t)
	return b.packInitrd(ctx, t, compression.None)
}

func addDriver(t *tree.Tree, k *kernel.Kernel, d workload.Driver, names ...string) error {
	paths, _, err := putModules(t, k, names...)
	if err != nil {
		return err
	}
	return t.Put(workload.ModuleLists+string(d), tree.NewFile(tree.Bytes(strings.Join(paths, "\n")), ""))
}

// putModules adds modules with all that they need, and no indexes.
// It returns their paths in an order that loads, and the aliases of those that were named.
func putModules(t *tree.Tree, k *kernel.Kernel, names ...string) (paths, aliases []string, err error) {
	modules, err := k.Modules(names)
	if err != nil {
		return nil, nil, err
	}
	for _, m := range modules {
		file := path.Join("/lib/modules", m.Name+".ko")
		if err := t.Put(file, tree.NewFile(m.Content, "")); err != nil {
			return nil, nil, err
		}
		paths = append(paths, file)
		if slices.Contains(names, m.Name) {
			aliases = append(aliases, m.Aliases()...)
		}
	}
	return paths, aliases, nil
}
