package pid1

import (
	"encoding/binary"
	"encoding/hex"
	"io"
	"slices"
	"strings"
)

var le = binary.LittleEndian

// readAt returns zeros for what it cannot read, which no format mistakes for its magic number.
func readAt(r io.ReaderAt, off int64, n int) []byte {
	buf := make([]byte, n)
	_, _ = r.ReadAt(buf, off)
	return buf
}

func formatUUID(b []byte) string {
	h := hex.EncodeToString(b)
	return h[:8] + "-" + h[8:12] + "-" + h[12:16] + "-" + h[16:20] + "-" + h[20:]
}

// partUUID returns the PARTUUID of a disk's partition. Numbers start at 1.
func partUUID(disk io.ReaderAt, sectorSize, number int64) string {
	header := readAt(disk, sectorSize, 92)
	if string(header[:8]) != "EFI PART" {
		signature := readAt(disk, 440, 4)
		slices.Reverse(signature)
		return hex.EncodeToString(signature) + "-" + hex.EncodeToString([]byte{byte(number)})
	}
	array, entrySize := int64(le.Uint64(header[72:]))*sectorSize, int64(le.Uint32(header[84:]))
	guid := readAt(disk, array+(number-1)*entrySize+16, 16)
	// A GUID's first three fields are little-endian.
	slices.Reverse(guid[:4])
	slices.Reverse(guid[4:6])
	slices.Reverse(guid[6:8])
	return formatUUID(guid)
}

// A filesystem is what a superblock says of itself.
type filesystem struct{ fstype, uuid, label string }

// superblocks says where formats keep their magic number, UUID and label. An offset of 0 means nowhere.
var superblocks = []struct {
	fstype, magic            string
	magicAt, uuidAt, labelAt int64
}{
	{"squashfs", "hsqs", 0, 0, 0},
	{"erofs", "\xe2\xe1\xf5\xe0", 1024, 1024 + 48, 1024 + 64},
	{"ext4", "\x53\xef", 1024 + 0x38, 1024 + 0x68, 1024 + 0x78},
}

func probeFilesystem(device io.ReaderAt) filesystem {
	for _, s := range superblocks {
		if string(readAt(device, s.magicAt, len(s.magic))) != s.magic {
			continue
		}
		found := filesystem{fstype: s.fstype}
		if s.uuidAt != 0 {
			found.uuid = formatUUID(readAt(device, s.uuidAt, 16))
			found.label, _, _ = strings.Cut(string(readAt(device, s.labelAt, 16)), "\x00")
		}
		return found
	}
	return filesystem{}
}
