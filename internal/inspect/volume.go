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
	"github.com/bootproof/bootproof/internal/format/superblock"
	"github.com/bootproof/bootproof/internal/format/xfs"
	"github.com/bootproof/bootproof/internal/tree"
)

// ErrNoVolume means that something holds no filesystem that is read here.
var ErrNoVolume = errors.New("it holds no FAT, ext4, XFS, squashfs, erofs, ISO 9660 or cpio")

// readers are tried in order.
var readers = []struct {
	is   func(tree.Content) bool
	read func(tree.Content) (decode.Volume, error)
}{
	{squashfs.Is, squashfs.Read},
	{xfs.Is, xfs.Read},
	{initrd.Is, initrd.Read},
	{erofs.Is, erofs.Read},
	{fat.Is, fat.Read},
	{ext4.Is, ext4.Read},
	{iso9660.Is, iso9660.Read},
}

// ReadVolume reads the filesystem or the archive in c. For a format that is known
// and has no reader, such as btrfs, the error is both ErrNoVolume and decode.ErrUnsupported.
func ReadVolume(c tree.Content) (decode.Volume, error) {
	for _, reader := range readers {
		if reader.is(c) {
			return reader.read(c)
		}
	}
	if format := superblock.Format(c); format != "" {
		return decode.Volume{}, unreadFormatError{format}
	}
	return decode.Volume{}, ErrNoVolume
}

type unreadFormatError struct{ format string }

func (e unreadFormatError) Error() string   { return decode.Unsupported(e.format).Error() }
func (e unreadFormatError) Unwrap() []error { return []error{ErrNoVolume, decode.ErrUnsupported} }
