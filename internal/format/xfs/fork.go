package xfs

import (
	"math"
	"slices"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

const (
	// recordSize is that of an extent, and also that of a key and a pointer together.
	recordSize   = 16
	pointerSize  = 8
	maxTreeLevel = 16
)

// A fork is a part of an inode. It holds data, a list of extents, or the root of a tree of them.
type fork struct {
	format  forkFormat
	extents int64
	raw     decode.Buf
}

// An extent puts a range of the image at an offset of a fork.
type extent struct {
	at int64
	tree.Range
}

// extents returns those of a fork that have been written. The rest of it reads as zeros.
func (r *reader) extents(f fork) []extent {
	const rootHeaderSize = 4
	switch f.format {
	case formatExtents:
		return r.appendRecords(nil, f.raw, f.extents)
	case formatBtree:
		return r.appendChildren(nil, f.raw.From(rootHeaderSize), f.raw.BE16(0), f.raw.BE16(2))
	default:
		r.Damaged("an inode has the wrong format for its type")
		return nil
	}
}

// appendRecords decodes xfs_bmbt_rec: a bit for "unwritten", then the block in the fork, the block on the disk, and the length.
func (r *reader) appendRecords(all []extent, records decode.Buf, count int64) []extent {
	const lengthBits, highBlockBits = 21, 9
	if count < 0 || count > int64(len(records)/recordSize) {
		r.Damaged("a list of extents is too long for its place")
		return nil
	}
	for record := range slices.Chunk(records[:count*recordSize], recordSize) {
		high, low := record.BE64(0), uint64(record.BE64(8))
		if isUnwritten := high < 0; isUnwritten {
			continue
		}
		logical := high >> highBlockBits
		block := high&(1<<highBlockBits-1)<<(64-lengthBits) | int64(low>>lengthBits)
		length := int64(low & (1<<lengthBits - 1))
		if logical > math.MaxInt64/r.blockSize {
			r.Damaged("an extent lies past the largest size of a file")
		}
		all = append(all, extent{logical * r.blockSize, tree.Range{Offset: r.offset(block), Length: length * r.blockSize}})
	}
	return all
}

// appendChildren descends from a node of a tree. Its first half has room for keys, and its second for pointers.
func (r *reader) appendChildren(all []extent, node decode.Buf, level, count int) []extent {
	const levelAt, countAt = 4, 6
	room := len(node) / recordSize
	if level < 1 || level > maxTreeLevel || count > room {
		r.Damaged("a tree of extents makes no sense")
	}
	for i := 0; i < count && r.Err == nil; i++ {
		block := r.At(r.offset(node.BE64((room+i)*pointerSize)), r.blockSize)
		child := r.body(block, extentTreeBlock)
		switch {
		case block.BE16(levelAt) != level-1:
			r.Damaged("a tree of extents makes no sense")
		case level == 1:
			all = r.appendRecords(all, child, int64(block.BE16(countAt)))
		default:
			all = r.appendChildren(all, child, level-1, block.BE16(countAt))
		}
	}
	return all
}

// content returns the first size bytes of a fork.
func (r *reader) content(extents []extent, size int64) *layout.Image {
	file := layout.New(size)
	for _, e := range extents {
		r.Map(file, e.at, e.Offset, e.Length)
	}
	return file
}
