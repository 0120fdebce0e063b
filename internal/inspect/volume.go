package inspect

import (
	"errors"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/erofs"
	"github.com/bootproof/bootproof/internal/format/ext4"
	"github.com/bootproof/bootproof/internal/format/fat"
	"github.com/bootproof/bootproof/internal/format/initrd"
	"github.com/bootproof/bootproof/internal/format/iso9660"
	"github.com/bootproof/bootproof/internal/format/squashfs"
	"github.com/bootproof/bootproof/internal/tree"
)

// ErrNoVolume means that something holds no filesystem that is known here.
var ErrNoVolume = errors.New("it holds no FAT, ext4, squashfs, erofs, ISO 9660 or cpio")

// ReadVolume reads the filesystem or the archive in c.
func ReadVolume(c tree.Content) (decode.Volume, error) {
	for _, format := range []struct {
		is   func(tree.Content) bool
		read func(tree.Content) (decode.Volume, error)
	}{
		{squashfs.Is, squashfs.Read},
		{initrd.Is, initrd.Read},
		{erofs.Is, erofs.Read},
		{fat.Is, fat.Read},
		{ext4.Is, ext4.Read},
		{iso9660.Is, iso9660.Read},
	} {
		if format.is(c) {
			return format.read(c)
		}
	}
	return decode.Volume{}, ErrNoVolume
}
