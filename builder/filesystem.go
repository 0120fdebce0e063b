package builder

import (
	"context"
	"encoding/binary"
	"fmt"
	"os"

	"github.com/bootproof/bootproof/internal/format/ext4"
	"github.com/bootproof/bootproof/internal/format/fat"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// A window is the place on a disk that a filesystem gets. A size of zero is as much as it needs.
type window struct{ offset, size, sectorSize int64 }

var fatTypes = map[specs.FilesystemFormat]fat.Type{specs.FAT12: fat.FAT12, specs.FAT16: fat.FAT16, specs.FAT32: fat.FAT32}

func (b *build) planVolume(v *specs.Volume, t *tree.Tree, w window) (image *layout.Image, record *manifest.Filesystem, err error) {
	record = &manifest.Filesystem{Format: string(v.Format), UUID: v.ID(), Label: v.Label}
	if !v.Format.IsFAT() {
		image, err = ext4.Plan(t, ext4.Options{Size: w.size, Free: v.Free, Label: v.Label, UUID: v.UUID, Time: b.spec.Image.Epoch})
		return image, record, err
	}
	image, kind, err := fat.Plan(t, fat.Options{
		Size: w.size, Free: v.Free, Type: fatTypes[v.Format], SectorSize: w.sectorSize, Offset: w.offset,
		Label: v.Label, Serial: binary.BigEndian.Uint32(v.UUID[:]), Time: b.spec.Image.Epoch,
	})
	record.Format = fmt.Sprint("fat", int(kind))
	return image, record, err
}

func (b *build) writeFilesystem(ctx context.Context, f *os.File, fs *specs.Filesystem, record *manifest.Artifact) error {
	t, err := b.tree(ctx, fs.Tree)
	if err != nil {
		return err
	}
	image, described, err := b.planVolume(&fs.Volume, t, window{size: fs.Size})
	if err != nil {
		return err
	}
	record.Filesystem = described
	return b.writeImage(ctx, f, fs.File(), image)
}
