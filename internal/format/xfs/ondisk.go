package xfs

import (
	"hash/crc32"

	"github.com/bootproof/bootproof/internal/decode"
)

// The structures and names here are those of the kernel's fs/xfs/libxfs/xfs_format.h and xfs_da_format.h.
// All numbers are big-endian, but for checksums.

const (
	magic          = "XFSB"
	superblockSize = 512
	superblockCRC  = 224

	versionMask = 0xF
	// versionDirV2 is set in all that Linux has made. IRIX had other folders before.
	versionDirV2    = 0x2000
	versionCaseless = 0x4000
	features2FType  = 0x200
)

// The incompatible features of version 5.
const (
	incompatFType = 1 << iota
	incompatSparseInodes
	incompatMetaUUID
	incompatBigTime
	incompatNeedsRepair
	incompatLargeExtentCounts
	incompatExchangeRange
	incompatParentPointers
	incompatMetaDir
	incompatZoned
	incompatZoneGaps

	incompatKnown = incompatFType | incompatSparseInodes | incompatMetaUUID | incompatBigTime | incompatNeedsRepair |
		incompatLargeExtentCounts | incompatExchangeRange | incompatParentPointers | incompatMetaDir | incompatZoned | incompatZoneGaps
)

// superblock is the start of xfs_dsb.
type superblock struct {
	_                         uint32
	BlockSize                 uint32
	Blocks                    int64
	_                         [2]int64
	UUID                      [16]byte
	LogStart, Root            int64
	_                         [84 - 64]byte
	GroupBlocks, Groups       uint32
	_                         uint32
	LogBlocks                 uint32
	Version, SectorSize       uint16
	InodeSize                 uint16
	_                         uint16
	Label                     [12]byte
	BlockLog                  uint8
	_                         uint8
	InodeLog                  uint8
	InodesPerBlockLog         uint8
	GroupBlocksLog            uint8
	_                         uint8
	InProgress                uint8
	_                         [192 - 127]byte
	DirBlockLog               uint8
	_                         [200 - 193]byte
	Features2, OtherFeatures2 uint32
	_                         [2]uint32
	Incompat                  uint32
}

const (
	inodeMagic = 0x494E // "IN"
	inodeCRC   = 100
	// The forks follow a core of this size.
	inodeCoreV2, inodeCoreV3 = 100, 176

	flagRealtime           = 0x1
	flag2BigTime           = 0x8
	flag2LargeExtentCounts = 0x10
)

// A forkFormat says how an inode holds its data or its attributes.
type forkFormat uint8

const (
	formatLocal   forkFormat = 1
	formatExtents forkFormat = 2
	formatBtree   forkFormat = 3
)

// inodeCore is the start of xfs_dinode. With large extent counts, those of data
// move to LargeExtents, and those of attributes take their place in Extents.
type inodeCore struct {
	Magic, Mode  uint16
	Version      uint8
	Format       forkFormat
	_            uint16
	UID, GID     uint32
	_            [2]uint32
	LargeExtents int64
	_            uint64
	Mtime        uint64
	_            uint64
	Size         int64
	_            [76 - 64]byte
	Extents      uint32
	AttrExtents  uint16
	ForkOffset   uint8 // of the attributes, in units of 8 bytes
	AttrFormat   forkFormat
	_            [90 - 84]byte
	Flags        uint16
	_            [120 - 92]byte
	Flags2       uint64 // from version 3 on
}

// A blockKind is a kind of block of metadata. Version 5 gave each a new magic number and a longer header, with a checksum.
type blockKind struct {
	name               string
	magicAt, crcAt     int
	magicV4, magicV5   string
	headerV4, headerV5 int
}

var (
	extentTreeBlock = blockKind{"a block of extents", 0, 64, "BMAP", "BMA3", 24, 72}
	soleDirBlock    = blockKind{"a folder's block", 0, 4, "XD2B", "XDB3", 16, 64}
	dirDataBlock    = blockKind{"a folder's block", 0, 4, "XD2D", "XDD3", 16, 64}
	symlinkBlock    = blockKind{"a link's target", 0, 12, "", "XSLM", 0, 56}
	attrNodeBlock   = blockKind{"an index of xattrs", 8, 12, "\xfe\xbe", "\x3e\xbe", 16, 64}
	attrLeafBlock   = blockKind{"a block of xattrs", 8, 12, "\xfb\xee", "\x3b\xee", 32, 80}
	attrValueBlock  = blockKind{"an xattr's value", 0, 12, "", "XARM", 0, 56}
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// hasChecksum reports whether b holds, at an offset, the CRC-32C that it would have with zeros there.
func hasChecksum(b decode.Buf, at int) bool {
	sum := crc32.Update(0, castagnoli, b.Cut(0, at))
	sum = crc32.Update(sum, castagnoli, make([]byte, crc32.Size))
	sum = crc32.Update(sum, castagnoli, b.From(at+crc32.Size))
	return int64(sum) == b.U32(at)
}
