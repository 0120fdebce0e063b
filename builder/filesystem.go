package builder

import (
	"context"
	"encoding/binary"
	"fmt"
	"maps"
	"os"
	"slices"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/erofs"
	"github.com/bootproof/bootproof/internal/format/ext4"
	"github.com/bootproof/bootproof/internal/format/fat"
	"github.com/bootproof/bootproof/internal/format/squashfs"
	"github.com/bootproof/bootproof/internal/format/swap"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// A window is the place on a disk that a filesystem gets. A size of zero is as much as it needs.
type window struct{ offset, size, sectorSize int64 }

var fatTypes = map[specs.FilesystemFormat]fat.Type{specs.FAT12: fat.FAT12, specs.FAT16: fat.FAT16, specs.FAT32: fat.FAT32}

// planVolume returns a read-only filesystem at its own size, which the caller compares with the window's.
func (b *build) planVolume(ctx context.Context, owner *specs.Block, v *specs.Volume, t *tree.Tree, w window) (image *layout.Image, record *manifest.Filesystem, err error) {
	epoch := b.spec.Image.Epoch
	record = &manifest.Filesystem{Format: string(v.Format), UUID: v.ID(), Label: v.Label, Compression: string(v.Compression)}
	switch v.Format {
	case specs.Ext4:
		opts := ext4.Options{Size: w.size, Free: v.Free, Label: v.Label, UUID: v.UUID, Time: epoch}
		image, err = b.outline(ctx, fmt.Sprintf("%#v", opts), t, func() (*layout.Image, error) { return ext4.Plan(t, opts) })
	case specs.EROFS:
		b.warnOfXattrs(owner, t, "erofs", erofs.Holds)
		opts := erofs.Options{Label: v.Label, UUID: v.UUID, Time: epoch}
		image, err = b.outline(ctx, fmt.Sprintf("%#v", opts), t, func() (*layout.Image, error) { return erofs.Plan(t, opts) })
	case specs.SquashFS:
		b.warnOfXattrs(owner, t, "squashfs", squashfs.Holds)
		image, err = b.derive(ctx, fmt.Sprint("squashfs ", v.Compression, epoch.Unix()), t, func(f *os.File) error {
			return squashfs.Write(ctx, f, t, squashfs.Options{Compression: v.Compression, Time: epoch, Meter: b.step("compressing " + owner.Address())})
		})
	case specs.Swap:
		image, err = swap.Plan(w.size, v.UUID, v.Label)
	default:
		var kind fat.Type
		image, kind, err = fat.Plan(t, fat.Options{
			Size: w.size, Free: v.Free, Type: fatTypes[v.Format], SectorSize: w.sectorSize, Offset: w.offset,
			Label: v.Label, Serial: binary.BigEndian.Uint32(v.UUID[:]), Time: epoch,
		})
		record.Format = fmt.Sprint("fat", int(kind))
	}
	if err != nil {
		return nil, nil, err
	}
	return image, record, b.noteInstalled(t)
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
