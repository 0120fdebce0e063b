package ext4

import (
	"encoding/binary"
	"hash/crc32"
)

// The structures and names here are those of the kernel's
// Documentation/filesystems/ext4. Fields that stay zero are blank.

const (
	blockSize      = 4096
	logBlockSize   = 2 // 1024 << 2
	inodeSize      = 256
	inodeExtraSize = 32
	inodesPerBlock = blockSize / inodeSize
	descriptorSize = 64
	// bitsPerBitmap bounds the blocks and the inodes of a group.
	bitsPerBitmap    = 8 * blockSize
	superblockOffset = 1024

	rootInode    = 2
	journalInode = 8
	firstInode   = 11

	maxBlocks   = 1<<32 - 1
	maxFileSize = maxBlocks * blockSize
	maxLinks    = 65000
	maxLabel    = 16
)

// Features.
const (
	compatHasJournal   = 0x4
	compatExtAttr      = 0x8
	compatDirIndex     = 0x20
	compatSparseSuper2 = 0x200

	incompatFiletype     = 0x2
	incompatRecover      = 0x4
	incompatMetaBG       = 0x10
	incompatExtents      = 0x40
	incompat64Bit        = 0x80
	incompatMMP          = 0x100
	incompatFlexBG       = 0x200
	incompatEAInode      = 0x400
	incompatChecksumSeed = 0x2000
	incompatLargeDir     = 0x4000
	incompatInlineData   = 0x8000
	incompatEncrypt      = 0x10000
	incompatCasefold     = 0x20000

	incompatReadable = incompatFiletype | incompatRecover | incompatMetaBG | incompatExtents | incompat64Bit | incompatMMP |
		incompatFlexBG | incompatEAInode | incompatChecksumSeed | incompatLargeDir |
		incompatInlineData | incompatEncrypt | incompatCasefold

	roCompatSparseSuper  = 0x1
	roCompatLargeFile    = 0x2
	roCompatHugeFile     = 0x8
	roCompatDirNlink     = 0x20
	roCompatExtraIsize   = 0x40
	roCompatMetadataCsum = 0x400
)

// Values of superblock fields.
const (
	superMagic         = 0xEF53
	stateClean         = 1
	errorsContinue     = 1
	revisionDynamic    = 1
	noMountLimit       = 0xFFFF
	hashHalfMD4        = 1
	journalBackupInode = 1
	mountUserXattrACL  = 0xC
	flagUnsignedHash   = 0x2
	logGroupsPerFlex   = 4
	checksumCRC32C     = 1
)

// superblock is ext4_super_block.
type superblock struct {
	InodesCount, BlocksCount     uint32
	ReservedBlocks               uint32
	FreeBlocks, FreeInodes       uint32
	FirstDataBlock               uint32
	LogBlockSize, LogClusterSize uint32
	BlocksPerGroup               uint32
	ClustersPerGroup             uint32
	InodesPerGroup               uint32
	_                            uint32
	WriteTime                    uint32
	_                            uint16
	MaxMountCount                uint16
	Magic, State, Errors         uint16
	_                            uint16
	LastCheck                    uint32
	_                            [2]uint32
	Revision                     uint32
	_                            [2]uint16
	FirstInode                   uint32
	InodeSize, BlockGroup        uint16
	Compat, Incompat, ROCompat   uint32
	UUID                         [16]byte
	VolumeName                   [maxLabel]byte
	_                            [0xE0 - 0x88]byte
	JournalInode                 uint32
	_                            [2]uint32
	HashSeed                     [4]uint32
	HashVersion, JournalBackup   uint8
	DescriptorSize               uint16
	DefaultMountOptions          uint32
	FirstMetaBG                  uint32
	MkfsTime                     uint32
	JournalExtents               [blockMapSize]byte
	JournalSizeHi, JournalSize   uint32
	_                            [3]uint32
	MinExtraSize, WantExtraSize  uint16
	Flags                        uint32
	_                            [0x174 - 0x164]byte
	LogGroupsPerFlex             uint8
	ChecksumType                 uint8
	_                            [0x24C - 0x176]byte
	BackupGroups                 [2]uint32
	_                            [0x3FC - 0x254]byte
	Checksum                     uint32
}

// Group flags. An uninitialised bitmap is not on the disk: the kernel works it out.
const (
	groupInodeUninit = 0x1
	groupBlockUninit = 0x2
)

// groupDescriptor is ext4_group_desc.
type groupDescriptor struct {
	BlockBitmap, InodeBitmap, InodeTable uint32
	FreeBlocks, FreeInodes, UsedDirs     uint16
	Flags                                uint16
	_                                    uint32
	BlockBitmapSum, InodeBitmapSum       uint16
	UnusedInodes                         uint16
	Checksum                             uint16
	_                                    [0x38 - 0x20]byte
	BlockBitmapSumHi, InodeBitmapSumHi   uint16
	_                                    uint32
}

const (
	inodeFlagIndex     = 0x1000
	inodeFlagExtents   = 0x80000
	inodeFlagEncrypted = 0x800
	inodeFlagInline    = 0x10000000
	inodeFlagCasefold  = 0x40000000

	blockMapSize    = 60
	inlineXattrSize = inodeSize - 128 - inodeExtraSize

	inodeChecksumOffset   = 0x7C
	inodeChecksumHiOffset = 0x82
)

// diskInode is ext4_inode, with the space after it.
type diskInode struct {
	Mode, UID                          uint16
	Size                               uint32
	Atime, Ctime, Mtime                uint32
	_                                  uint32
	GID, Links                         uint16
	Sectors, Flags                     uint32
	_                                  uint32
	BlockMap                           [blockMapSize]byte
	_                                  uint32
	XattrBlock, SizeHi                 uint32
	_                                  uint32
	SectorsHi, XattrBlockHi            uint16
	UIDHi, GIDHi                       uint16
	_                                  [2]uint16
	ExtraSize                          uint16
	_                                  uint16
	CtimeExtra, MtimeExtra, AtimeExtra uint32
	Crtime, CrtimeExtra                uint32
	_                                  [2]uint32
	Xattrs                             [inlineXattrSize]byte
}

const (
	extentMagic     = 0xF30A
	extentSize      = 12
	maxExtentLength = 32768
	maxExtentDepth  = 5
	extentsPerInode = blockMapSize/extentSize - 1
	extentsPerBlock = blockSize/extentSize - 1
)

// extentHeader is ext4_extent_header.
type extentHeader struct {
	Magic, Entries, Max, Depth uint16
	_                          uint32
}

// extentLeaf is ext4_extent.
type extentLeaf struct {
	Logical uint32
	Length  uint16
	_       uint16
	Start   uint32
}

// extentIndex is ext4_extent_idx.
type extentIndex struct {
	Logical, Child uint32
	_              uint32
}

const xattrMagic = 0xEA020000

// xattrHeader is ext4_xattr_header.
type xattrHeader struct {
	Magic, Refcount, Blocks, Hash, Checksum uint32
	_                                       [3]uint32
}

// xattrEntry is ext4_xattr_entry. The name follows it.
type xattrEntry struct {
	NameLength, NameIndex uint8
	ValueOffset           uint16
	ValueInode            uint32
	ValueSize, Hash       uint32
}

const (
	journalMagic        = 0xC03B3998
	journalSuperblockV2 = 4
)

// journalSuperblock is the start of journal_superblock_t, the one big-endian structure.
type journalSuperblock struct {
	Magic, BlockType                   uint32
	_                                  uint32
	BlockSize, Length, First, Sequence uint32
	_                                  [5]uint32
	UUID                               [16]byte
	Users                              uint32
}

var le = binary.LittleEndian

type structure interface {
	superblock | groupDescriptor | diskInode | extentHeader | extentLeaf | extentIndex | xattrHeader | xattrEntry
}

// encode appends v to buf. It cannot fail, as every structure has a fixed size.
func encode[T structure](buf []byte, v *T) []byte {
	buf, _ = binary.Append(buf, le, v)
	return buf
}

// A checksum is a running CRC-32C without the usual final inversion.
type checksum uint32

const freshChecksum = ^checksum(0)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func (c checksum) add(p []byte) checksum {
	return checksum(^crc32.Update(^uint32(c), castagnoli, p))
}

func (c checksum) addUint32(v uint32) checksum { return c.add(le.AppendUint32(nil, v)) }

// forInode returns the seed for an inode and the blocks it owns. All generations are zero.
func (c checksum) forInode(number uint32) checksum { return c.addUint32(number).addUint32(0) }
