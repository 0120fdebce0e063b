package erofs

import (
	"fmt"
	"math"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// mapHeader is z_erofs_map_header, which comes before the index of a compressed file.
type mapHeader struct {
	// Tail is the offset of a fragment in the packed inode. For an inline tail, its high half is the size of that.
	Tail        uint32
	Advise      uint16
	Algorithms  uint8 // that of the first type of head is in the low half
	ClusterBits uint8
}

const (
	mapHeaderSize   = 8
	clusterBitsMask = 0x0F
	// wholeFragmentFlag in ClusterBits says that all of the file is in the packed inode. The rest of the header is its offset.
	wholeFragmentFlag = 0x80

	adviseLargePacks   = 0x01 // in a compact index
	adviseExtentList   = 0x01 // in place of a full index
	adviseBigClusters1 = 0x02
	adviseInlineTail   = 0x08
	adviseInterlaced   = 0x10
	adviseFragment     = 0x20

	maxPackedSize = 1 * bytesize.MiB
	// maxExtentSize is above the 12 MiB that Linux takes, as older versions of mkfs.erofs had no limit.
	maxExtentSize = 16 * bytesize.MiB
)

func (r *reader) mapCompressed(file *layout.Image, in storedInode) {
	at := bytesize.RoundUp(in.xattrs.End(), mapHeaderSize)
	raw := r.At(at, mapHeaderSize)
	header := decode.As[mapHeader](raw)
	isFull := in.format&layoutMask == compressedFull
	if header.ClusterBits&wholeFragmentFlag != 0 {
		r.mapFragment(file, 0, raw.U64(0)&math.MaxInt64)
		return
	}
	if isFull && header.Advise&adviseExtentList != 0 {
		r.Unsupported("lists of encoded extents")
	}

	x := r.readIndex(in, header, at+mapHeaderSize)
	for i := 0; i < len(x.heads) && r.Err == nil; i++ {
		h, isLast := x.heads[i], i == len(x.heads)-1
		extent := tree.Range{Offset: h.at, Length: in.size - h.at}
		if !isLast {
			extent.Length = x.heads[i+1].at - h.at
		}
		stored := tree.Range{Offset: h.block * r.unit, Length: h.blocks * r.unit}
		isInterlaced := header.Advise&adviseInterlaced != 0
		switch {
		case isLast && header.Advise&adviseFragment != 0:
			offset := int64(header.Tail)
			if isFull {
				offset |= h.block << 32
			}
			r.mapFragment(file, h.at, offset)
			return
		case isLast && header.Advise&adviseInlineTail != 0:
			stored, isInterlaced = tree.Range{Offset: x.end, Length: int64(header.Tail >> 16)}, false
		}
		switch h.kind {
		case clusterPlain:
			r.mapPlain(file, extent, stored, isInterlaced)
		case clusterHead1:
			r.mapPacked(file, extent, stored, int(header.Algorithms&0xF))
		case clusterHead2:
			r.mapPacked(file, extent, stored, int(header.Algorithms>>4))
		}
	}
}

// mapFragment gives a file, from an offset to its end, what the packed inode has at another.
func (r *reader) mapFragment(file *layout.Image, at, offset int64) {
	length := file.Size() - at
	if r.packed == nil || offset < 0 || offset > r.packed.Size()-length {
		r.Damaged("a fragment lies outside the packed inode")
		return
	}
	fragment := tree.Slice(r.packed, tree.Range{Offset: offset, Length: length})
	file.Copy(at, fragment, tree.Whole(fragment))
}

// mapPlain maps an extent that is not compressed. In an interlaced one, each byte
// keeps its place in a block, so those before the first boundary are stored last.
func (r *reader) mapPlain(file *layout.Image, extent, stored tree.Range, isInterlaced bool) {
	if extent.Length <= 0 || extent.Length > stored.Length {
		r.Damaged("an extent does not fit its blocks")
	}
	var first int64
	if skip := extent.Offset % r.unit; isInterlaced && skip > 0 {
		first = min(r.unit-skip, extent.Length)
		r.Map(file, extent.Offset, stored.End()-r.unit+skip, first)
	}
	r.Map(file, extent.Offset+first, stored.Offset, extent.Length-first)
}

func (r *reader) mapPacked(file *layout.Image, extent, stored tree.Range, algorithm int) {
	switch {
	case algorithm >= len(algorithms):
		r.Unsupported(fmt.Sprintf("the erofs compression %d", algorithm))
	case extent.Length > maxExtentSize:
		r.Unsupported("an extent of over " + bytesize.Format(maxExtentSize))
	case extent.Length <= 0 || stored.Length > maxPackedSize:
		r.Damaged("an extent makes no sense")
	case stored.End() > r.Size():
		r.Fail(decode.ErrShort)
	default:
		block := r.unpacker.Block(r.Content, stored, extent.Length, algorithms[algorithm])
		file.Copy(extent.Offset, block, tree.Whole(block))
	}
}
