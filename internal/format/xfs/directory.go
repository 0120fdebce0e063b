package xfs

import (
	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
)

// list gives a folder's entries. It needs no index: those of the leaf and node forms lie past the folder's size.
func (r *reader) list(in *inode, add func(string, int64)) {
	if in.data.format == formatLocal {
		r.listShortForm(in.data.raw.Cut(0, int(in.Size)), add)
		return
	}
	listing := r.content(r.extents(in.data), in.Size)
	size := r.blockSize << r.super.DirBlockLog
	// A folder that has shrunk has holes.
	stored := listing.Planned(size)
	if len(stored) == 0 || stored[0].Offset != 0 {
		r.Damaged("a folder lacks its first block")
	}
	for _, run := range stored {
		for at := run.Offset; at < run.End() && r.Err == nil; at += size {
			r.listBlock(r.In(listing, at, size), add)
		}
	}
}

// listShortForm reads xfs_dir2_sf_hdr and the entries after it, which are in the inode.
func (r *reader) listShortForm(listing decode.Buf, add func(string, int64)) {
	const countsSize, nameAt = 2, 3
	count, numberSize := listing.U8(0), 4
	if hasLongNumbers := listing.U8(1) > 0; hasLongNumbers {
		numberSize = 8
	}
	entry := listing.From(countsSize + numberSize) // after the parent's number
	for range count {
		numberAt := nameAt + entry.U8(0) + r.typeSize
		if numberAt+numberSize > len(entry) {
			r.Damaged("a folder's entry is cut short")
			return
		}
		number := entry.BE32(numberAt)
		if numberSize == 8 {
			number = entry.BE64(numberAt)
		}
		add(string(entry.Cut(nameAt, entry.U8(0))), number)
		entry = entry.From(numberAt + numberSize)
	}
}

// listBlock reads a block of xfs_dir2_data_entry and xfs_dir2_data_unused.
func (r *reader) listBlock(block decode.Buf, add func(string, int64)) {
	const unusedTag, nameLengthAt, nameAt, tagSize, alignment = 0xFFFF, 8, 9, 2, 8
	for entry := r.entriesOf(block); len(entry) > 0 && r.Err == nil; {
		isUnused := entry.BE16(0) == unusedTag
		length := bytesize.RoundUp(nameAt+entry.U8(nameLengthAt)+r.typeSize+tagSize, alignment)
		if isUnused {
			length = entry.BE16(2)
		}
		if length == 0 || length%alignment != 0 || length > len(entry) {
			r.Damaged("a folder's entry makes no sense")
		} else if !isUnused {
			add(string(entry.Cut(nameAt, entry.U8(nameLengthAt))), entry.BE64(0))
		}
		entry = entry.From(length)
	}
}

// entriesOf returns the part of a block that has entries. A folder of one block ends with its index, and the length of that.
func (r *reader) entriesOf(block decode.Buf) decode.Buf {
	const tailSize, indexEntrySize = 8, 8
	if !r.isKind(block, soleDirBlock) {
		return r.body(block, dirDataBlock)
	}
	body := r.body(block, soleDirBlock)
	end := len(body) - tailSize - indexEntrySize*int(body.BE32(len(body)-tailSize))
	if end <= 0 {
		r.Damaged("a folder's index is larger than its block")
	}
	return body.Cut(0, end)
}
