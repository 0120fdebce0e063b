// Package qcow2 recognises QEMU's disk format and plans empty images in it,
// which serve as blank disks and as overlays.
package qcow2

import (
	"encoding/binary"
	"io"
	"slices"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/layout"
)

const (
	magic       = 0x514649FB // "QFI\xfb"
	clusterBits = 16
	clusterSize = 1 << clusterBits
	pointerSize = 8
	// l2Span is how much of the disk one entry of the L1 table maps.
	l2Span = clusterSize / pointerSize * clusterSize
	// refcountOrder gives 16-bit reference counts.
	refcountOrder = 4
)

// header is QCowHeader of version 3, from QEMU's docs/interop/qcow2.
type header struct {
	Magic, Version        uint32
	_                     [12]byte
	ClusterBits           uint32
	Size                  uint64
	_                     uint32
	L1Size                uint32
	L1Offset              uint64
	RefcountTableOffset   uint64
	RefcountTableClusters uint32
	_                     [36]byte
	RefcountOrder, Length uint32
}

// VirtualSize returns the size of the disk in r, and whether r is qcow2 at all.
func VirtualSize(r io.ReaderAt) (int64, bool) {
	var h header
	err := binary.Read(io.NewSectionReader(r, 0, clusterSize), binary.BigEndian, &h)
	return int64(h.Size), err == nil && h.Magic == magic
}

// Empty plans an image of a disk with nothing written to it. It names no
// backing file: QEMU is given that when it opens the image.
func Empty(size int64) *layout.Image {
	const refcountTable, refcountBlock, l1Table = 1 * clusterSize, 2 * clusterSize, 3 * clusterSize
	l1Size := bytesize.CeilDiv(size, l2Span)
	image := layout.New(l1Table + bytesize.RoundUp(l1Size*pointerSize, clusterSize))

	h, _ := binary.Append(nil, binary.BigEndian, header{
		Magic: magic, Version: 3, Length: uint32(binary.Size(header{})),
		ClusterBits: clusterBits, Size: uint64(size), L1Size: uint32(l1Size), L1Offset: l1Table,
		RefcountTableOffset: refcountTable, RefcountTableClusters: 1, RefcountOrder: refcountOrder,
	})
	image.Put(0, h)
	image.Put(refcountTable, binary.BigEndian.AppendUint64(nil, refcountBlock))
	image.Put(refcountBlock, slices.Repeat([]byte{0, 1}, int(image.Size()/clusterSize)))
	return image
}
