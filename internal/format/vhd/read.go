package vhd

import (
	"encoding/binary"
	"errors"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/blockmap"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// Is reports whether c is a fixed image, or starts like another kind.
func Is(c tree.Content) bool {
	_, isFixed := fixedFooter(c)
	return isFixed || decode.HasMagic(c, 0, footerCookie)
}

// readFooter reports whether there is a sound footer at an offset. Early versions of Virtual PC leave off its last byte.
func readFooter(c tree.Content, at int64) (f footer, ok bool) {
	raw := decode.NewSource(c).At(at, min(footerSize, c.Size()-at))
	_, err := binary.Decode(raw, be, &f)
	return f, err == nil && string(f.Cookie[:]) == footerCookie && f.Checksum == footerChecksum(raw)
}

func lastSector(c tree.Content) int64 { return (c.Size() - 1) / sectorSize * sectorSize }

// fixedFooter returns the footer of a fixed image, which must say that all before it is the disk.
func fixedFooter(c tree.Content) (footer, bool) {
	f, ok := readFooter(c, lastSector(c))
	return f, ok && f.Type == typeFixed && f.CurrentSize == lastSector(c)
}

// Read returns the disk in a fixed or a dynamic image.
func Read(c tree.Content) (*layout.Image, error) {
	s := decode.NewSource(c)
	if f, isFixed := fixedFooter(c); isFixed {
		m := blockmap.New(s, f.diskSize())
		m.Stored(0, tree.Range{Length: f.CurrentSize})
		return m.Disk()
	}

	f, ok := readFooter(c, 0)
	if !ok {
		f, ok = readFooter(c, lastSector(c))
	}
	switch {
	case ok && f.Type == typeDifferencing:
		return nil, errors.New("it is a differencing VHD image, which lacks what its parent has; merge the two first")
	case !ok || f.Type != typeDynamic:
		return nil, errors.New("it is damaged: it has no sound VHD footer")
	}
	return readDynamic(s, f)
}

func readDynamic(s *decode.Source, f footer) (*layout.Image, error) {
	var h dynamicHeader
	_, err := binary.Decode(s.At(f.DataOffset, dynamicHeaderSize), be, &h)
	if err != nil || string(h.Cookie[:]) != dynamicCookie || h.BlockSize < sectorSize {
		s.Damaged("its dynamic header makes no sense")
		return nil, s.Err
	}

	size, blockSize := f.diskSize(), int64(h.BlockSize)
	m, blocks := blockmap.New(s, size), bytesize.CeilDiv(size, blockSize)
	if blocks > int64(h.Entries) {
		s.Damaged("its block allocation table is too small for its disk")
	}
	// A block's data follows a bitmap of its sectors. Those that are not marked there hold zeros.
	bitmapSize := bytesize.RoundUp(bytesize.CeilDiv(blockSize/sectorSize, 8), sectorSize)
	table := s.At(h.TableOffset, blocks*entrySize)
	for i := int64(0); i < blocks && s.Err == nil; i++ {
		if sector := int64(be.Uint32(table[i*entrySize:])); sector != unallocated {
			m.Stored(i*blockSize, tree.Range{Offset: sector*sectorSize + bitmapSize, Length: blockSize})
		}
	}
	return m.Disk()
}
