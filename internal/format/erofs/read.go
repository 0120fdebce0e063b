package erofs

import (
	"fmt"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// Is reports whether c starts like an EROFS.
func Is(c tree.Content) bool { return decode.HasMagic(c, superblockOffset, magic) }

// Read reads a filesystem. Compressed files are unpacked when they are read.
func Read(c tree.Content) (decode.Volume, error) {
	r := newReader(c)
	if r.Err != nil {
		return decode.Volume{}, r.Err
	}
	if r.super.Incompat&(incompatFragments|incompatLongPrefixes) != 0 && r.super.PackedInode != 0 {
		r.packed = r.body(r.readInode(r.super.PackedInode))
	}
	r.readLongPrefixes()
	label := decode.Buf(r.super.Label[:])
	t := decode.Inodes{Source: r.Source, Read: r.inode}.Tree(int64(r.super.Root))
	return decode.Volume{Format: "erofs", UUID: uuid.UUID(r.super.UUID).String(), Label: label.Text(0, len(label)), Tree: t}, r.Err
}

type reader struct {
	*decode.Source
	super superblock
	unit  int64 // the block size

	// packed is the content of the inode that holds fragments of other files, or nil.
	packed   tree.Content
	unpacker decode.Unpacker

	longPrefixes []string
	sharedXattrs map[int64]storedXattr
}

func newReader(c tree.Content) *reader {
	const superblockSize, minBlockBits, maxBlockBits = 128, 9, 16
	r := &reader{Source: decode.NewSource(c), sharedXattrs: map[int64]storedXattr{}}
	r.super = decode.As[superblock](r.At(superblockOffset, superblockSize))
	r.unit = 1 << r.super.BlockBits
	switch unknown := r.super.Incompat &^ incompatReadable; {
	case r.super.BlockBits < minBlockBits || r.super.BlockBits > maxBlockBits:
		r.Damaged("its superblock makes no sense")
	case unknown != 0:
		r.Unsupported(fmt.Sprintf("the erofs feature %#x", unknown))
	case r.super.Incompat&incompatDeviceTable != 0 && r.super.ExtraDevices > 0:
		r.Unsupported("extra devices")
	}
	return r
}

// A storedInode is erofs_inode_compact or erofs_inode_extended.
type storedInode struct {
	format      int
	mode        uint16
	uid, gid    uint32
	size, mtime int64
	// union is the first block, the format of the chunks, or the number of a device.
	union int64
	// xattrs follow the inode. After them comes inline data, or a map of the data.
	xattrs tree.Range
}

func (r *reader) readInode(nid int64) storedInode {
	at := int64(r.super.MetaBlock)*r.unit + nid*slotSize
	b := r.At(at, compactSize)
	in := storedInode{format: b.U16(0), mode: uint16(b.U16(4)), union: b.U32(16)}
	if in.format&formatExtended == 0 {
		in.uid, in.gid = uint32(b.U16(24)), uint32(b.U16(26))
		in.size, in.mtime = b.U32(8), r.super.Time+b.U32(12)
	} else {
		b = r.At(at, extendedSize)
		in.uid, in.gid = uint32(b.U32(24)), uint32(b.U32(28))
		in.size, in.mtime = b.U64(8), b.U64(32)
	}
	in.xattrs.Offset = at + int64(len(b))
	if count := int64(b.U16(2)); count > 0 {
		in.xattrs.Length = xattrHeaderSize + 4*(count-1)
	}
	if in.mode == 0 || in.size < 0 || in.size > maxFileSize {
		r.Damaged(fmt.Sprintf("inode %d is not a file", nid))
		in.size = 0
	}
	return in
}

func (r *reader) inode(nid int64) (*tree.Node, func(func(string, int64))) {
	in := r.readInode(nid)
	n := &tree.Node{UID: in.uid, GID: in.gid, Time: in.mtime}
	if !n.SetMode(in.mode) {
		return nil, nil
	}
	if in.xattrs.Length > 0 {
		r.readXattrs(n, r.At(in.xattrs.Offset, in.xattrs.Length))
	}
	switch n.Kind {
	case tree.File:
		n.Content = r.body(in)
	case tree.Symlink:
		n.Target = string(r.All(r.body(in)))
	case tree.Dir:
		return n, func(add func(string, int64)) { r.list(r.All(r.body(in)), add) }
	case tree.CharDevice, tree.BlockDevice:
		n.SetDevice(uint32(in.union))
	case tree.FIFO:
	}
	return n, nil
}

func (r *reader) body(in storedInode) tree.Content {
	file := layout.New(in.size)
	if in.size == 0 {
		return file
	}
	switch in.format & layoutMask {
	case flatPlain:
		if in.union != nullBlock {
			r.Map(file, 0, in.union*r.unit, in.size)
		}
	case flatInline:
		whole := (in.size - 1) / r.unit * r.unit
		r.Map(file, 0, in.union*r.unit, whole)
		r.Map(file, whole, in.xattrs.End(), in.size-whole)
	case chunkBased:
		r.mapChunks(file, in)
	case compressedFull, compressedCompact:
		r.mapCompressed(file, in)
	default:
		r.Unsupported(fmt.Sprintf("the erofs layout %d", in.format&layoutMask>>1))
	}
	return file
}

// mapChunks reads a list of block numbers, or of erofs_inode_chunk_index, each of which ends with one.
func (r *reader) mapChunks(file *layout.Image, in storedInode) {
	const bitsMask, hasIndexes, numberSize, indexSize = 0x1F, 0x20, 4, 8
	if unknown := uint16(in.union) &^ (bitsMask | hasIndexes); unknown != 0 {
		r.Unsupported(fmt.Sprintf("the erofs chunk format %#x", unknown))
	}
	entrySize := int64(numberSize)
	if in.union&hasIndexes != 0 {
		entrySize = indexSize
	}
	chunk := r.unit << (in.union & bitsMask)
	entries := r.At(bytesize.RoundUp(in.xattrs.End(), entrySize), entrySize*bytesize.CeilDiv(in.size, chunk))
	for i := range int64(len(entries)) / entrySize {
		if block := entries.U32(int((i+1)*entrySize - numberSize)); block != nullBlock {
			r.Map(file, i*chunk, block*r.unit, chunk)
		}
	}
}

// list reads blocks of erofs_dirent. In each, the names follow the last of them.
func (r *reader) list(listing decode.Buf, add func(string, int64)) {
	const nameOffsetAt = 8
	for ; len(listing) > 0 && r.Err == nil; listing = listing.From(int(r.unit)) {
		block := listing.Cut(0, int(r.unit))
		count := block.U16(nameOffsetAt) / direntSize
		if count == 0 {
			r.Damaged("a folder's block has no entries")
		}
		for i := range count {
			dirent, end := block.From(i*direntSize), len(block)
			if i < count-1 {
				end = dirent.U16(direntSize + nameOffsetAt)
			}
			start := dirent.U16(nameOffsetAt)
			add(block.Text(start, end-start), dirent.U64(0))
		}
	}
}
