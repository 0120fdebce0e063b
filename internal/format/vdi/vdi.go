// Package vdi reads images in VirtualBox's disk format.
package vdi

import (
	"errors"
	"fmt"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/blockmap"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

const (
	signature   = "\x7f\x10\xda\xbe"
	signatureAt = 64
	sectorSize  = 512

	typeDynamic = 1
	typeStatic  = 2

	// An entry of the block map is the number of a block in the file, or from firstUnallocated on, stands for zeros.
	entrySize        = 4
	firstUnallocated = 0xFFFFFFFE
)

// header is that of version 1.1, as far as the number of blocks.
type header struct {
	Text                    [signatureAt]byte
	Signature               [len(signature)]byte
	Minor, Major            uint16
	HeaderSize, Type, Flags uint32
	Comment                 [256]byte
	MapOffset, DataOffset   uint32
	Geometry                [4]uint32
	_                       uint32
	DiskSize                int64
	// BlockExtra is the number of bytes that come before each block's data.
	BlockSize, BlockExtra, Blocks uint32
}

// Is reports whether c starts like a VDI image.
func Is(c tree.Content) bool { return decode.HasMagic(c, signatureAt, signature) }

// Read returns the disk in a dynamic or a static image.
func Read(c tree.Content) (*layout.Image, error) {
	s := decode.NewSource(c)
	h := decode.As[header](s.At(0, sectorSize))
	switch {
	case s.Err != nil:
		return nil, s.Err
	case h.Major != 1:
		return nil, fmt.Errorf("it is version %d.%d of VDI, and only version 1 is read", h.Major, h.Minor)
	case h.Type != typeDynamic && h.Type != typeStatic:
		return nil, errors.New("it is a differencing VDI image, which lacks what its parent has; merge the two first")
	case h.BlockSize < sectorSize:
		return nil, errors.New("it is damaged: the size of its blocks makes no sense")
	}

	size, blockSize := bytesize.RoundUp(h.DiskSize, sectorSize), int64(h.BlockSize)
	m, blocks := blockmap.New(s, size), bytesize.CeilDiv(size, blockSize)
	if blocks > int64(h.Blocks) {
		s.Damaged("its block map is too small for its disk")
	}
	table := s.At(int64(h.MapOffset), blocks*entrySize)
	for i := int64(0); i < blocks && s.Err == nil; i++ {
		if number := table.U32(int(i * entrySize)); number < firstUnallocated {
			start := int64(h.DataOffset) + number*(int64(h.BlockExtra)+blockSize)
			m.Stored(i*blockSize, tree.Range{Offset: start + int64(h.BlockExtra), Length: blockSize})
		}
	}
	return m.Disk()
}
