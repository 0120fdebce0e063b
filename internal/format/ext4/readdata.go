package ext4

import (
	"slices"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// body returns the content of an inode.
func (r *reader) body(in *storedInode) *layout.Image {
	file := layout.New(in.size)
	blockMap := decode.Buf(in.BlockMap[:])
	switch {
	case in.Flags&inodeFlagInline != 0:
		data := decode.Buf(slices.Concat(blockMap, in.inlineRest))
		file.Put(0, data.Cut(0, int(in.size)))
	case in.Flags&inodeFlagExtents != 0:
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

// list gives a folder's entries. It needs no index: that hides in entries which look unused.
func (r *reader) list(in *storedInode, add func(string, int64)) {
	if in.Flags&inodeFlagInline != 0 {
		const parentSize = 4
		r.listBlock(in.BlockMap[parentSize:], add)
		r.listBlock(in.inlineRest, add)
		return
	}
	listing := r.body(in)
	r.Fail(listing.Check())
	for _, run := range listing.Planned(r.unit) {
		for at := run.Offset; at < run.End() && r.Err == nil; at += r.unit {
			r.listBlock(r.In(listing, at, r.unit), add)
		}
	}
}

func (r *reader) listBlock(entry decode.Buf, add func(string, int64)) {
	const largestBlock = 64 << 10
	for len(entry) > 0 && r.Err == nil {
		number, length, nameLength := entry.U32(0), entry.U16(4), entry.U8(6)
		// The length of an entry that fills the largest block does not fit its field.
		if r.unit == largestBlock && (length == 0 || length == largestBlock-1) {
			length = largestBlock
		}
		if length < direntHeaderSize || length > len(entry) || number != 0 && direntHeaderSize+nameLength > length {
			r.Damaged("a folder's entry makes no sense")
		} else if number != 0 {
			add(string(entry.Cut(direntHeaderSize, nameLength)), number)
		}
		entry = entry.From(length)
	}
}

// target returns where a symbolic link leads. A short one takes the place of the block map.
func (r *reader) target(in *storedInode) string {
	if in.size < blockMapSize {
		return string(in.BlockMap[:in.size])
	}
	return string(r.All(r.body(in)))
}

// setDevice reads a device's number, which is in the first word of the block map if it fits 16 bits, and else in the second.
func setDevice(n *tree.Node, blockMap decode.Buf) {
	n.SetDevice(uint32(blockMap.U32(0) | blockMap.U32(4)))
}
