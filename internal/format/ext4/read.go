package ext4

import (
	"slices"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// Is reports whether c starts like ext2, ext3 or ext4.
func Is(c tree.Content) bool { return decode.HasMagic(c, superblockOffset+0x38, "\x53\xef") }

// Read reads a filesystem as it would be once mounted: with its journal replayed, though the image does not change.
func Read(c tree.Content) (decode.Volume, error) {
	r := newReader(c)
	if r.Err == nil && r.super.Incompat&incompatRecover != 0 {
		if replayed := r.replayJournal(); r.Err == nil {
			r = newReader(replayed)
		}
	}
	if r.Err != nil {
		return decode.Volume{}, r.Err
	}
	t := decode.Inodes{Source: r.Source, Read: r.inode}.Tree(rootInode)
	return decode.Volume{Format: "ext4", UUID: uuid.UUID(r.super.UUID).String(), Label: decode.Buf(r.super.VolumeName[:]).Text(0, maxLabel), Tree: t}, r.Err
}

type reader struct {
	*decode.Source
	super       superblock
	unit        int64 // the block size
	inodeTables map[int64]int64
}

func newReader(c tree.Content) *reader {
	r := &reader{Source: decode.NewSource(c), inodeTables: map[int64]int64{}}
	r.super = decode.As[superblock](r.At(superblockOffset, 1024))
	s := &r.super
	if r.unit, s.InodeSize = 1024<<min(s.LogBlockSize, 7), max(s.InodeSize, 128); s.Incompat&incompat64Bit == 0 {
		s.DescriptorSize = 32
	}
	if s.LogBlockSize > 6 || s.InodesPerGroup == 0 || s.DescriptorSize < 32 || s.DescriptorSize > 1024 {
		r.Damaged("its superblock makes no sense")
	}
	return r
}

func (r *reader) block(number int64) decode.Buf { return r.At(number*r.unit, r.unit) }

func (r *reader) inodeTable(group int64) int64 {
	if table, ok := r.inodeTables[group]; ok {
		return table
	}
	s, size := &r.super, int64(r.super.DescriptorSize)
	perBlock := r.unit / size
	block := superblockOffset/r.unit + 1 + group/perBlock
	// Under meta_bg, each block of descriptors lies in the first group that it describes.
	if first := group - group%perBlock; s.Incompat&incompatMetaBG != 0 && first > 0 && group/perBlock >= int64(s.FirstMetaBG) {
		if block = int64(s.FirstDataBlock) + first*int64(s.BlocksPerGroup); s.ROCompat&roCompatSparseSuper == 0 || hasBackup(first) {
			block++
		}
	}
	d := r.At(block*r.unit+group%perBlock*size, size)
	r.inodeTables[group] = d.U32(0x8) | d.U32(0x28)<<32
	return r.inodeTables[group]
}

func (r *reader) rawInode(number int64) decode.Buf {
	perGroup, size := int64(r.super.InodesPerGroup), int64(r.super.InodeSize)
	return r.At(r.inodeTable((number-1)/perGroup)*r.unit+(number-1)%perGroup*size, size)
}

func (r *reader) inode(number int64) (*tree.Node, func(func(string, int64))) {
	raw := r.rawInode(number)
	d := decode.As[diskInode](raw)
	n := &tree.Node{
		UID: uint32(d.UIDHi)<<16 | uint32(d.UID), GID: uint32(d.GIDHi)<<16 | uint32(d.GID),
		Time: int64(int32(d.Mtime)) + int64(d.MtimeExtra&3)<<32,
	}
	if !n.SetMode(d.Mode) {
		return nil, nil
	}
	if inline := raw.From(128 + int(d.ExtraSize)); inline.U32(0) == xattrMagic {
		readXattrs(n, inline.From(xattrMagicSize), 0)
	}
	if d.XattrBlock != 0 {
		readXattrs(n, r.block(int64(d.XattrBlock)), xattrHeaderSize)
	}
	switch blockMap := decode.Buf(d.BlockMap[:]); {
	case n.Kind == tree.File:
		n.Content = r.body(&d)
	case n.Kind == tree.Dir:
		return n, func(add func(string, int64)) { r.list(r.All(r.body(&d)), add) }
	case n.Kind == tree.Symlink && d.Size < blockMapSize:
		n.Target = string(d.BlockMap[:d.Size])
	case n.Kind == tree.Symlink:
		n.Target = string(r.All(r.body(&d)))
	case n.Kind != tree.FIFO:
		n.SetDevice(uint32(blockMap.U32(0) | blockMap.U32(4)))
	}
	return n, nil
}

func (r *reader) body(d *diskInode) *layout.Image {
	file := layout.New(int64(d.SizeHi&0x7FFFFFFF)<<32 | int64(d.Size))
	switch blockMap := decode.Buf(d.BlockMap[:]); {
	case d.Flags&(inodeFlagInline|inodeFlagEncrypted) != 0:
		r.Unsupported("inline or encrypted data")
	case d.Flags&inodeFlagExtents != 0:
		r.mapExtents(file, blockMap, maxExtentDepth+1)
	default:
		const direct = 12
		at := r.mapIndirect(file, 0, blockMap.Cut(0, 4*direct), 0)
		for depth := range 3 {
			at = r.mapIndirect(file, at, blockMap.Cut(4*(direct+depth), 4), depth+1)
		}
	}
	return file
}

func (r *reader) mapExtents(file *layout.Image, node decode.Buf, above int) {
	count, depth := node.U16(2), node.U16(6)
	if node.U16(0) != extentMagic || depth >= above || (count+1)*extentSize > len(node) {
		r.Damaged("an extent tree makes no sense")
		return
	}
	for e := range slices.Chunk(node.Cut(extentSize, count*extentSize), extentSize) {
		if length := int64(e.U16(4)); depth > 0 {
			r.mapExtents(file, r.block(e.U32(4)|int64(e.U16(8))<<32), depth)
		} else if length <= maxExtentLength { // a greater one is reserved and reads as zeros
			r.Map(file, e.U32(0)*r.unit, (e.U32(8)|int64(e.U16(6))<<32)*r.unit, length*r.unit)
		}
	}
}

// mapIndirect maps ext2's block numbers from an offset of the file on, and returns the offset after them.
func (r *reader) mapIndirect(file *layout.Image, at int64, numbers decode.Buf, depth int) int64 {
	span := r.unit
	for range depth {
		span *= r.unit / 4
	}
	for ; len(numbers) > 0 && at < file.Size(); numbers, at = numbers.From(4), at+span {
		if block := numbers.U32(0); block != 0 && depth == 0 {
			r.Map(file, at, block*r.unit, r.unit)
		} else if block != 0 {
			r.mapIndirect(file, at, r.block(block), depth-1)
		}
	}
	return at
}

// list needs no index: that hides in entries which look unused.
func (r *reader) list(listing decode.Buf, add func(string, int64)) {
	for len(listing) > 0 && r.Err == nil {
		if listing.U32(0) != 0 {
			add(string(listing.Cut(direntHeaderSize, listing.U8(6))), listing.U32(0))
		}
		length := listing.U16(4)
		if length == 0 || length == 0xFFFF {
			length = int(r.unit)
		}
		listing = listing.From(length)
	}
}

func readXattrs(n *tree.Node, area decode.Buf, start int) {
	for e := area.From(start); e.U32(0) != 0; e = e.From(xattrEntrySize + bytesize.RoundUp(e.U8(0), 4)) {
		name, value := string(e.Cut(xattrEntrySize, e.U8(0))), area.Cut(e.U16(2), int(e.U32(8)))
		for _, p := range xattrPrefixes {
			if int(p.index) == e.U8(1) {
				if name = p.prefix + name; p.isACL {
					value = xattrACL(value)
				}
			}
		}
		n.SetXattr(name, string(value))
	}
}
