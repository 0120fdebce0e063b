package squashfs

import (
	"encoding/binary"

	"github.com/bootproof/bootproof/internal/tree"
)

// The structures and names here are those of the kernel's fs/squashfs/squashfs_fs.h.

const (
	magic          = "hsqs"
	superblockSize = 96
	blockLog       = 17
	blockSize      = 1 << blockLog
	metadataSize   = 8 << 10
	// padding is what the image's size is a multiple of, for block devices.
	padding = 4 << 10

	// These bits of a block's length say that it is stored as it is.
	metadataPlain = 1 << 15
	dataPlain     = 1 << 24

	none       = 1<<32 - 1 // as the index of a fragment or of xattrs
	noTable    = -1
	maxIDs     = 1<<16 - 1
	maxPerRun  = 256 // entries under one directory header
	xattrOOL   = 0x100
	entryBytes = 16 // of a fragment or an xattr id

	flagDuplicates        = 0x40
	flagNoXattrs          = 0x200
	flagCompressorOptions = 0x400
)

// superblock is squashfs_super_block.
type superblock struct {
	Magic                           [4]byte
	Inodes, Time, BlockSize         uint32
	Fragments                       uint32
	Compression, BlockLog           uint16
	Flags, IDs, Major, Minor        uint16
	Root, BytesUsed                 int64
	IDTable, XattrTable, InodeTable int64
	DirectoryTable, FragmentTable   int64
	LookupTable                     int64
}

// inodeTypes are the basic types. Each has a long form, which is extended more.
var inodeTypes = map[tree.Kind]uint16{tree.Dir: 1, tree.File: 2, tree.Symlink: 3, tree.BlockDevice: 4, tree.CharDevice: 5, tree.FIFO: 6}

const extended = 7

var xattrPrefixes = []string{"user.", "trusted.", "security."}

var le = binary.LittleEndian

// A record is a structure that is being encoded.
type record []byte

func (r record) u16(values ...int) record {
	for _, v := range values {
		r = le.AppendUint16(r, uint16(v))
	}
	return r
}

func (r record) u32(values ...int64) record {
	for _, v := range values {
		r = le.AppendUint32(r, uint32(v))
	}
	return r
}

func (r record) u64(values ...int64) record {
	for _, v := range values {
		r = le.AppendUint64(r, uint64(v))
	}
	return r
}
