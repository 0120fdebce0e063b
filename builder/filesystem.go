package builder

import (
	"context"
	"encoding/binary"
	"fmt"
	"maps"
	"os"
	"slices"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/format/erofs"
	"github.com/bootproof/bootproof/internal/format/ext4"
	"github.com/bootproof/bootproof/internal/format/fat"
	"github.com/bootproof/bootproof/internal/format/initrd"
	"github.com/bootproof/bootproof/internal/format/iso9660"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/format/squashfs"
	"github.com/bootproof/bootproof/internal/format/swap"
	"github.com/bootproof/bootproof/internal/format/tarfile"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// A filesystemKind is all that the builder knows about one format of filesystem.
type filesystemKind struct {
	plan volumePlanner
	// holdsXattr reports whether the format can store an xattr. The others get a warning. Nil means no warnings.
	holdsXattr func(name string) bool
	// fillsWindow is set if the filesystem grows to the size that it is given. Otherwise its content decides its size.
	fillsWindow bool
	// recordsOffset is set if the filesystem's bytes depend on where it starts on the disk.
	recordsOffset bool
	// leastSize is the smallest partition, for a format that has no content to take a size from.
	leastSize int64
}

type volumePlanner func(b *build, ctx context.Context, v *volume) (*layout.Image, error)

// filesystemKinds has a row for each format that a spec can name.
var filesystemKinds = map[specs.FilesystemFormat]filesystemKind{
	specs.FAT:      fatKind(0), // the widest that the size allows
	specs.FAT12:    fatKind(fat.FAT12),
	specs.FAT16:    fatKind(fat.FAT16),
	specs.FAT32:    fatKind(fat.FAT32),
	specs.Ext4:     {plan: (*build).planExt4, fillsWindow: true},
	specs.SquashFS: {plan: (*build).planSquashFS, holdsXattr: squashfs.Holds},
	specs.EROFS:    {plan: (*build).planEROFS, holdsXattr: erofs.Holds},
	specs.Swap:     {plan: (*build).planSwap, fillsWindow: true, leastSize: partition.Alignment},
	specs.ISO9660:  {plan: (*build).planISO9660, holdsXattr: holdsNoXattr},
	specs.Tar:      {plan: (*build).planTar},
	specs.CPIO:     {plan: (*build).planCPIO, holdsXattr: holdsNoXattr},
}

func holdsNoXattr(string) bool { return false }

// kindOf returns the row of a volume's format.
func kindOf(v *specs.Volume) (filesystemKind, error) {
	kind, known := filesystemKinds[v.Format]
	if !known {
		return kind, fmt.Errorf("the filesystem format %q is not known", v.Format)
	}
	return kind, nil
}

// A window is the place on a disk that a filesystem gets. A size of zero is as much as it needs.
type window struct{ offset, size, sectorSize int64 }

// A volume is a filesystem that is being planned.
type volume struct {
	*specs.Volume
	window
	owner *specs.Block
	tree  *tree.Tree
	// record is for the manifest. A planner may make it more exact.
	record *manifest.Filesystem
}

// planVolume plans a filesystem of any format. A read-only one comes at its own size, which the caller compares with the window's.
func (b *build) planVolume(
	ctx context.Context, owner *specs.Block, v *specs.Volume, t *tree.Tree, w window,
) (*layout.Image, *manifest.Filesystem, error) {
	kind, err := kindOf(v)
	if err != nil {
		return nil, nil, err
	}
	if kind.holdsXattr != nil {
		b.warnOfXattrs(owner, t, string(v.Format), kind.holdsXattr)
	}
	record := &manifest.Filesystem{Format: string(v.Format), UUID: v.ID(), Label: v.Label, Compression: string(v.Compression)}
	image, err := kind.plan(b, ctx, &volume{Volume: v, window: w, owner: owner, tree: t, record: record})
	if err != nil {
		return nil, nil, err
	}
	return image, record, b.noteInstalled(t)
}

func fatKind(width fat.Type) filesystemKind {
	plan := func(b *build, _ context.Context, v *volume) (*layout.Image, error) {
		image, chosen, err := fat.Plan(v.tree, fat.Options{
			Size: v.size, Free: v.Free, Type: width, SectorSize: v.sectorSize, Offset: v.offset,
			Label: v.Label, Serial: binary.BigEndian.Uint32(v.UUID[:]), Time: b.spec.Image.Epoch,
		})
		v.record.Format = fmt.Sprint("fat", int(chosen))
		return image, err
	}
	return filesystemKind{plan: plan, fillsWindow: true, recordsOffset: true}
}

func (b *build) planExt4(ctx context.Context, v *volume) (*layout.Image, error) {
	opts := ext4.Options{
		Size: v.size, Free: v.Free, Label: v.Label, UUID: v.UUID, Time: b.spec.Image.Epoch,
		Inodes: v.Inodes, ReservedPercent: v.Reserved.Percent, ReservedSize: v.Reserved.Size,
	}
	return b.outline(ctx, fmt.Sprintf("%#v", opts), v.tree, func() (*layout.Image, error) { return ext4.Plan(v.tree, opts) })
}

func (b *build) planSquashFS(ctx context.Context, v *volume) (*layout.Image, error) {
	epoch := b.spec.Image.Epoch
	return b.derive(ctx, fmt.Sprint("squashfs ", v.Compression, epoch.Unix()), v.tree, func(f *os.File) error {
		meter := b.step("compressing " + v.owner.Address())
		return squashfs.Write(ctx, f, v.tree, squashfs.Options{Compression: v.Compression, Time: epoch, Meter: meter})
	})
}

func (b *build) planEROFS(ctx context.Context, v *volume) (*layout.Image, error) {
	opts := erofs.Options{Label: v.Label, UUID: v.UUID, Time: b.spec.Image.Epoch}
	recipe := fmt.Sprintf("%#v", opts)
	switch v.Compression {
	case "", compression.None:
		return b.outline(ctx, recipe, v.tree, func() (*layout.Image, error) { return erofs.Plan(v.tree, opts) })
	case compression.LZ4:
		return b.viaScratch(ctx, "lz4 "+recipe, v.tree, func(f *os.File) error {
			b.Progress("compressing " + v.owner.Address())
			return erofs.WriteLZ4(ctx, f, v.tree, opts)
		})
	default:
		return nil, fmt.Errorf("erofs is not written with %s", v.Compression)
	}
}

func (b *build) planISO9660(ctx context.Context, v *volume) (*layout.Image, error) {
	opts := iso9660.Options{Label: v.Label, Time: b.spec.Image.Epoch}
	return b.outline(ctx, fmt.Sprintf("%#v", opts), v.tree, func() (*layout.Image, error) { return iso9660.Plan(v.tree, opts) })
}

func (b *build) planTar(ctx context.Context, v *volume) (*layout.Image, error) {
	epoch := b.spec.Image.Epoch
	return b.outline(ctx, fmt.Sprint("tar ", epoch.Unix()), v.tree, func() (*layout.Image, error) { return tarfile.Plan(v.tree, epoch) })
}

// planCPIO writes the tree as it is, where an initramfs block adds what Linux needs to start.
func (b *build) planCPIO(ctx context.Context, v *volume) (*layout.Image, error) {
	epoch := b.spec.Image.Epoch
	return b.derive(ctx, fmt.Sprint("cpio ", epoch.Unix()), v.tree, func(f *os.File) error {
		return initrd.Write(ctx, f, v.tree, initrd.Options{Time: epoch, Meter: b.step("packing " + v.owner.Address())})
	})
}

func (b *build) planSwap(_ context.Context, v *volume) (*layout.Image, error) {
	return swap.Plan(v.size, v.UUID, v.Label)
}

func (b *build) planFilesystem(ctx context.Context, fs *specs.Filesystem, record *manifest.Artifact) (image *layout.Image, err error) {
	t, err := b.tree(ctx, fs.Tree)
	if record.Env = b.environments[t]; err == nil {
		image, record.Filesystem, err = b.planVolume(ctx, &fs.Block, &fs.Volume, t, window{size: fs.Size})
	}
	switch {
	case err != nil || fs.Size == 0 || fs.Size == image.Size():
		return image, err
	case fs.Size < image.Size():
		return nil, &bytesize.ShortError{Need: image.Size(), Have: fs.Size}
	}
	return layout.Padded(image, fs.Size), nil
}

func (b *build) warnOfXattrs(owner *specs.Block, t *tree.Tree, format string, holds func(xattr string) bool) {
	count, example := 0, ""
	for name, n := range t.All() {
		if n.Xattrs == nil {
			continue
		}
		for _, xattr := range slices.DeleteFunc(slices.Sorted(maps.Keys(n.Xattrs)), holds) {
			// A lost capability stops a program from working, so it is the one to show.
			if count++; example == "" || xattr == "security.capability" {
				example = xattr + " of " + name
			}
		}
	}
	if count > 0 {
		b.Warn(owner.Wrap(fmt.Errorf("%s cannot hold xattrs such as %s; %d are dropped", format, example, count)).Error())
	}
}
