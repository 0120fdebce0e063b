// Package superblock tells filesystems by their first bytes. Its UUIDs and labels are those that blkid finds.
package superblock

import (
	"strings"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/fat"
	"github.com/bootproof/bootproof/internal/tree"
)

// A Filesystem is what a superblock says of itself. The zero value is none that is known.
type Filesystem struct {
	Format string `json:"format"`
	UUID   string `json:"uuid,omitempty"`
	Label  string `json:"label,omitempty"`
	// Variant is "ext2" or "ext3" if the format is "ext4", and it has only the features of those.
	Variant string `json:"variant,omitempty"`
}

// A signature tells a format by a magic number in its superblock.
type signature struct {
	format string
	// start is where the superblock is, and magicAt is counted from there.
	start, magicAt int64
	magic          string
	// describe, if there is one, returns all of a Filesystem but its format.
	describe func(c tree.Content, super decode.Buf) Filesystem
}

const (
	raidFormat = "linux_raid_member"
	swapMagic  = "SWAPSPACE2"
)

// signatures are tried in order. A container comes before what an earlier use of its device may have left in it.
var signatures = []signature{
	{"squashfs", 0, 0, "hsqs", nil},
	{"xfs", 0, 0, "XFSB", fields(32, 108, 12)},
	{"crypto_LUKS", 0, 0, "LUKS\xba\xbe", describeLUKS},
	{"DM_verity_hash", 0, 0, "verity\x00\x00", fields(16, 0, 0)},
	{raidFormat, 0, 0, raidMagic, describeRAID},
	{raidFormat, 4096, 0, raidMagic, describeRAID},
	{"LVM2_member", 512, 0, "LABELONE", nil},
	{"erofs", 1024, 0, "\xe2\xe1\xf5\xe0", fields(48, 64, 16)},
	{"f2fs", 1024, 0, "\x10\x20\xf5\xf2", describeF2FS},
	{"ntfs", 0, 3, "NTFS    ", describeNTFS},
	{"exfat", 0, 3, "EXFAT   ", describeExFAT},
	{"ext4", 1024, 0x38, "\x53\xef", describeExt},
	// The magic number of swap ends the first page, whose size is that of the kernel.
	{"swap", 1024, 4<<10 - 1034, swapMagic, fields(12, 28, 16)},
	{"swap", 1024, 16<<10 - 1034, swapMagic, fields(12, 28, 16)},
	{"swap", 1024, 64<<10 - 1034, swapMagic, fields(12, 28, 16)},
	{"iso9660", 32768, 1, "CD001", describeISO},
	{"btrfs", 65536, 64, "_BHRfS_M", fields(32, 299, 256)},
}

// superblockSize is as much as any format needs of its superblock.
const superblockSize = 2048

// Format is the format that Probe finds, but for any FAT it is "fat". That spares it reading the folders.
func Format(c tree.Content) string {
	if fat.Is(c) {
		return "fat"
	}
	return Probe(c).Format
}

// Probe reads a superblock. A RAID member whose own is at its end counts as the
// filesystem that it starts with, if any, as that is what firmware and loaders see.
func Probe(c tree.Content) Filesystem {
	if fat.Is(c) {
		v, _ := fat.Read(c) // the label is among its files
		return Filesystem{Format: v.Format, UUID: v.UUID, Label: v.Label}
	}
	for _, s := range signatures {
		if !decode.HasMagic(c, s.start+s.magicAt, s.magic) {
			continue
		}
		var found Filesystem
		if s.describe != nil {
			found = s.describe(c, readUpTo(c, s.start, superblockSize))
		}
		found.Format = s.format
		return found
	}
	return probeRAIDAtEnd(c)
}

// readUpTo returns as many of n bytes as c has at an offset.
func readUpTo(c tree.Content, off, n int64) decode.Buf {
	return decode.NewSource(c).At(off, min(n, c.Size()-off))
}

// fields describes a format that has a binary UUID and a label at fixed offsets.
func fields(uuidAt, labelAt, labelSize int) func(tree.Content, decode.Buf) Filesystem {
	return func(_ tree.Content, super decode.Buf) Filesystem {
		return Filesystem{UUID: uuidText(super.From(uuidAt)), Label: labelText(super.Cut(labelAt, labelSize))}
	}
}

// uuidText returns the UUID at the start of b, or "" if it is all zeros.
func uuidText(b decode.Buf) string {
	id := decode.As[uuid.UUID](b)
	if id == uuid.Nil {
		return ""
	}
	return id.String()
}

func labelText(b decode.Buf) string { return strings.TrimRight(b.Text(0, len(b)), " ") }
