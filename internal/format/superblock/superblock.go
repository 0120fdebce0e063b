// Package superblock tells filesystems by their first bytes.
package superblock

import (
	"cmp"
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
}

// superblocks says where formats keep their magic number, UUID and label. An offset of 0 means nowhere.
var superblocks = []struct {
	format, magic            string
	magicAt, uuidAt, labelAt int64
}{
	{"squashfs", "hsqs", 0, 0, 0},
	{"xfs", "XFSB", 0, 32, 108},
	{"crypto_LUKS", "LUKS\xba\xbe", 0, 0, 0},
	{"DM_verity_hash", "verity\x00\x00", 0, 16, 0},
	{"LVM2_member", "LABELONE", 512, 0, 0},
	{"erofs", "\xe2\xe1\xf5\xe0", 1024, 1024 + 48, 1024 + 64},
	{"ext4", "\x53\xef", 1024 + 0x38, 1024 + 0x68, 1024 + 0x78},
	{"swap", "SWAPSPACE2", 4086, 1024 + 12, 1024 + 28},
	{"ntfs", "NTFS    ", 3, 0, 0},
	{"linux_raid_member", "\xfc\x4e\x2b\xa9", 4096, 0, 0},
	{"iso9660", "CD001", 32769, 0, 32768 + 40},
	{"btrfs", "_BHRfS_M", 65536 + 64, 65536 + 32, 65536 + 299},
}

// Format is the format that Probe finds, but for any FAT it is "fat". That spares it reading the folders.
func Format(c tree.Content) string {
	if fat.Is(c) {
		return "fat"
	}
	return Probe(c).Format
}

// Probe reads a superblock.
func Probe(c tree.Content) Filesystem {
	if fat.Is(c) {
		v, _ := fat.Read(c) // the label is among its files
		return Filesystem{v.Format, v.UUID, v.Label}
	}
	for _, s := range superblocks {
		if !decode.HasMagic(c, s.magicAt, s.magic) {
			continue
		}
		found := Filesystem{Format: s.format}
		if id, err := uuid.FromBytes(decode.NewSource(c).At(s.uuidAt, 16)); s.uuidAt != 0 && err == nil {
			found.UUID = id.String()
		}
		if size := cmp.Or(map[string]int64{"xfs": 12, "iso9660": 32, "btrfs": 256}[s.format], 16); s.labelAt != 0 {
			found.Label = strings.TrimRight(decode.NewSource(c).At(s.labelAt, size).Text(0, int(size)), " ")
		}
		return found
	}
	return Filesystem{}
}
