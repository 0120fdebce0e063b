package superblock

import (
	"encoding/binary"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// The names here are those of the kernel's include/uapi/linux/raid/md_p.h.
const (
	raidMagic     = "\xfc\x4e\x2b\xa9"
	raidVersionAt = 4
)

// describeRAID reads mdp_superblock_1. Its UUID and its name are those of the array.
func describeRAID(_ tree.Content, super decode.Buf) Filesystem {
	const uuidAt, nameAt, nameSize = 16, 32, 32
	return Filesystem{UUID: uuidText(super.From(uuidAt)), Label: labelText(super.Cut(nameAt, nameSize))}
}

// probeRAIDAtEnd finds md's metadata of versions 1.0 and 0.90. Each has an aligned place near the end of its device.
// The end of a disk may be that of its last partition too, whose superblock must not count as the disk's.
func probeRAIDAtEnd(c tree.Content) Filesystem {
	const sectorSize, ownSectorAt, bootSignatureAt = 512, 144, 510
	at := (c.Size() - 8<<10) &^ (4<<10 - 1)
	super := readUpTo(c, at, superblockSize)
	if super.Text(0, len(raidMagic)) == raidMagic && super.U32(raidVersionAt) == 1 && super.U64(ownSectorAt) == at/sectorSize {
		found := describeRAID(c, super)
		found.Format = raidFormat
		return found
	}

	// Version 0.90 does not say where it is, so anything that may have a partition table is passed over.
	super = readUpTo(c, c.Size()&^(64<<10-1)-64<<10, superblockSize)
	if super.Text(0, len(raidMagic)) != raidMagic || super.U32(raidVersionAt) != 0 || decode.HasMagic(c, bootSignatureAt, "\x55\xaa") {
		return Filesystem{}
	}
	var id []byte
	for _, word := range []int{5, 13, 14, 15} { // set_uuid0 to set_uuid3
		id = binary.BigEndian.AppendUint32(id, uint32(super.U32(4*word)))
	}
	return Filesystem{Format: raidFormat, UUID: uuidText(id)}
}
