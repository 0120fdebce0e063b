package erofs

import "encoding/binary"

// The structures and names here are those of the kernel's fs/erofs/erofs_fs.h.

const (
	magic            = "\xe2\xe1\xf5\xe0"
	superblockOffset = 1024
	blockBits        = 12
	blockSize        = 1 << blockBits
	// slotSize is the unit of an inode's number, which is its place.
	slotSize        = 32
	compactSize     = 32
	extendedSize    = 64
	xattrHeaderSize = 12
	direntSize      = 12
	// chunkBits makes a chunk as large as the smallest hole.
	chunkBits = 16 - blockBits
	nullBlock = 1<<32 - 1
	// maxFileSize is past any real one, and far from overflowing.
	maxFileSize = 1 << 60

	compatChecksum      = 0x1
	compatMtime         = 0x2
	compatPlainPrefixes = 0x10

	incompatZeroPadding  = 0x1
	incompatBigClusters  = 0x2
	incompatChunkedFile  = 0x4
	incompatDeviceTable  = 0x8
	incompatInlineTails  = 0x10
	incompatFragments    = 0x20
	incompatLongPrefixes = 0x40

	incompatReadable = incompatZeroPadding | incompatBigClusters | incompatChunkedFile | incompatDeviceTable |
		incompatInlineTails | incompatFragments | incompatLongPrefixes
)

// An inode's format has the layout of its data, and one bit for its own size.
const (
	formatExtended = 1

	flatPlain         = 0 << 1
	compressedFull    = 1 << 1
	flatInline        = 2 << 1
	compressedCompact = 3 << 1
	chunkBased        = 4 << 1
	layoutMask        = 7 << 1
)

// superblock is erofs_super_block.
type superblock struct {
	Magic                 [4]byte
	Checksum, Compat      uint32
	BlockBits             uint8
	_                     uint8
	Root                  uint16
	Inodes, Time          int64
	_                     uint32
	Blocks                uint32
	MetaBlock, XattrBlock uint32
	UUID, Label           [16]byte
	Incompat              uint32
	_                     uint16
	ExtraDevices          uint16
	_                     [3]byte
	PrefixCount           uint8
	PrefixStart           uint32
	PackedInode           int64
	_                     [24]byte
}

// xattrPrefixes are the starts of names, by the index that stands for them.
var xattrPrefixes = []string{1: "user.", 2: "system.posix_acl_access", 3: "system.posix_acl_default", 4: "trusted.", 6: "security."}

var le = binary.LittleEndian
