package builder

import (
	"context"
	"fmt"
	"os"
	"path"
	"slices"

	"github.com/bootproof/bootproof/internal/compression"

	"github.com/bootproof/bootproof/builder/internal/kernel"
	"github.com/bootproof/bootproof/internal/format/bzimage"
	"github.com/bootproof/bootproof/internal/format/initrd"
	"github.com/bootproof/bootproof/internal/guest"
	"github.com/bootproof/bootproof/internal/guest/workload"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

func (b *build) planDirectKernel(ctx context.Context, d *specs.DirectKernel, record *manifest.Artifact) (*layout.Image, error) {
	k, err := b.kernel(ctx, d.Kernel)
	if err != nil {
		return nil, err
	}
	record.KernelVersion = k.Version
	return b.derive(ctx, "vmlinux", alone(k.Image), func(f *os.File) error {
		b.Progress("unpacking " + d.Address())
		data, err := bzimage.Unpack(k.Image)
		if data == nil && err == nil {
			data, err = tree.ReadAll(k.Image)
		}
		if err == nil {
			_, err = f.Write(data)
		}
		return err
	})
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
	k, err := b.kernel(ctx, g.Kernel)
	if err != nil {
		return nil, err
	}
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
	if err := addDriver(t, k, workload.UserModule, g.Modules...); err != nil {
		return nil, err
	}
	if err := b.makeBootable(ctx, t, guest.Workload); err != nil {
		return nil, err
	}
	record.KernelVersion, record.UnpackedSize = k.Version, initrd.Size(t)
	epoch := b.spec.Image.Epoch
	return b.derive(ctx, fmt.Sprint("guest initrd ", epoch.Unix()), t, func(f *os.File) error {
		return initrd.Write(ctx, f, t, initrd.Options{Compression: compression.None, Time: epoch})
	})
}

func addDriver(t *tree.Tree, k *kernel.Kernel, d workload.Driver, names ...string) error {
	modules, err := k.Modules(names)
	if err != nil {
		return err
	}
	var list tree.Bytes
	for _, m := range modules {
		file := path.Join("/lib/modules", m.Name+".ko")
		if err := t.Put(file, tree.NewFile(m.Content, "")); err != nil {
			return err
		}
		list = append(list, file+"\n"...)
	}
	return t.Put(workload.ModuleLists+string(d), tree.NewFile(list, ""))
}
