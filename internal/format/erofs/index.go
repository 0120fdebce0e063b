package erofs

import (
	"slices"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
)

// A compressed file is divided into logical clusters of one size, and its index has an entry for each.
// A head is one in which an extent starts. Each extent is stored by itself, in a physical cluster of whole blocks.

// The types of logical cluster.
const (
	clusterPlain   = 0 // a head of data that is not compressed
	clusterHead1   = 1
	clusterNonHead = 2
	clusterHead2   = 3 // a head that has the file's second algorithm

	clusterTypeMask = 3
)

// blockCountFlag marks the entry after a head, if that gives the number of blocks of a big physical cluster.
const blockCountFlag = 1 << 11

// A full index has some unused bytes, and then its entries.
const (
	fullIndexReserved = 8
	fullEntrySize     = 8
)

// A head is the start of an extent.
type head struct {
	kind          int
	at            int64 // in the file
	block, blocks int64
}

// An index is the heads of a file that have been read so far.
type index struct {
	clusterBits int
	heads       []head
	clusters    int64
	afterHead   bool
	// end is the offset in the image after the entries, where a tail may be.
	end int64
}

func (x *index) addHead(kind int, offset, block int64) {
	x.heads = append(x.heads, head{kind: kind, at: x.clusters<<x.clusterBits + offset, block: block, blocks: 1})
	x.clusters++
	x.afterHead = true
}

// addNonHead returns the number of blocks that the entry gives its head, or 0 if it gives none.
func (x *index) addNonHead(value int64) (blocks int64) {
	if x.afterHead && value&blockCountFlag != 0 {
		blocks = value &^ blockCountFlag
		x.heads[len(x.heads)-1].blocks = blocks
	}
	x.clusters++
	x.afterHead = false
	return blocks
}

// readFullIndex reads a z_erofs_lcluster_index for each cluster. mkfs.erofs calls this form legacy.
func (r *reader) readFullIndex(x *index, at, count int64) {
	for entry := range slices.Chunk(r.At(at+fullIndexReserved, count*fullEntrySize), fullEntrySize) {
		if kind := entry.U16(0) & clusterTypeMask; kind == clusterNonHead {
			x.addNonHead(int64(entry.U16(4)))
		} else {
			x.addHead(kind, int64(entry.U16(2)), entry.U32(4))
		}
	}
	x.end = at + fullIndexReserved + count*fullEntrySize
}

// A packForm is a way to pack the entries of a compact index. Each pack ends with the number of a block.
type packForm struct{ size, entries int64 }

var (
	smallPack = packForm{size: 8, entries: 2}
	largePack = packForm{size: 32, entries: 16}
)

// readCompactIndex reads small packs up to where large ones are aligned, large ones if the file has them, and small ones for the rest.
func (r *reader) readCompactIndex(x *index, at, count int64, advise int) {
	const maxBitsOfSmall, maxBitsOfLarge = 14, 12
	hasLarge := advise&adviseLargePacks != 0
	if x.clusterBits > maxBitsOfSmall || hasLarge && x.clusterBits > maxBitsOfLarge {
		r.Damaged("a compact index has clusters that are too large for it")
	}
	for x.clusters < count && r.Err == nil {
		form := smallPack
		if hasLarge && at%largePack.size == 0 && count-x.clusters >= largePack.entries {
			form = largePack
		}
		x.addPack(r.At(at, form.size), form, min(form.entries, count-x.clusters), advise&adviseBigClusters1 != 0)
		at += form.size
	}
	x.end = at
}

// addPack adds the first count entries of a pack. The blocks of its heads follow one another.
func (x *index) addPack(pack decode.Buf, form packForm, count int64, hasBigClusters bool) {
	const blockNumberSize, minValueBits = 4, 12
	entryBits := (form.size - blockNumberSize) * 8 / form.entries
	valueBits := max(x.clusterBits, minValueBits)
	next := pack.U32(int(form.size - blockNumberSize))
	if !hasBigClusters {
		next++
	}
	for i := range count {
		entry := pack.U32(int(i*entryBits/8)) >> (i * entryBits % 8)
		kind, value := int(entry>>valueBits)&clusterTypeMask, entry&(1<<valueBits-1)
		if kind != clusterNonHead {
			x.addHead(kind, value, next)
			next++
			continue
		}
		blocks := x.addNonHead(value)
		if blocks > 0 && i > 0 {
			blocks-- // its head is in this pack, and has counted one
		}
		next += blocks
	}
}

// readIndex reads the index that starts at an offset. It leaves out a last head that only marks the end of the file.
func (r *reader) readIndex(in storedInode, header mapHeader, at int64) *index {
	x := &index{clusterBits: int(r.super.BlockBits + header.ClusterBits&clusterBitsMask)}
	count := bytesize.CeilDiv(in.size, 1<<x.clusterBits)
	if in.format&layoutMask == compressedFull {
		r.readFullIndex(x, at, count)
	} else {
		r.readCompactIndex(x, at, count, int(header.Advise))
	}
	x.heads = slices.DeleteFunc(x.heads, func(h head) bool { return h.at >= in.size })
	if len(x.heads) == 0 || x.heads[0].at != 0 {
		r.Damaged("a compressed file has no start")
	}
	return x
}
