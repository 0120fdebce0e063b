// Package qcow2 plans and reads images in QEMU's disk format.
package qcow2

import (
	"encoding/binary"
	"io"
	"slices"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

const (
	magic       = 0x514649FB // "QFI\xfb"
	clusterBits = 16
	clusterSize = 1 << clusterBits
	pointerSize = 8
	// l2Span is how much of the disk one entry of the L1 table maps.
	l2Span = clusterSize / pointerSize * clusterSize
	// refcountOrder gives 16-bit reference counts.
	refcountOrder     = 4
	refcountsPerBlock = clusterSize / 2

	// The bits of an entry of an L1 or L2 table.
	entryCopied     = 1 << 63 // the cluster has no other user
	entryCompressed = 1 << 62
	entryOffset     = 1<<56 - 1<<9
	entryZero       = 1
)

// ClusterSize is the unit in which a planned image has a disk's content, or leaves it to a backing file.
const ClusterSize = clusterSize

// header is QCowHeader of version 3, from QEMU's docs/interop/qcow2.
type header struct {
	Magic, Version        uint32
	BackingFileOffset     uint64
	BackingFileSize       uint32
	ClusterBits           uint32
	Size                  int64
	CryptMethod           uint32
	L1Size                uint32
	L1Offset              int64
	RefcountTableOffset   int64
	RefcountTableClusters uint32
	_                     [12]byte
	Incompatible          uint64
	_                     [16]byte
	RefcountOrder, Length uint32
}

var be = binary.BigEndian

func readHeader(r io.ReaderAt) (h header, ok bool) {
	err := binary.Read(io.NewSectionReader(r, 0, clusterSize), be, &h)
	return h, err == nil && h.Magic == magic
}

// VirtualSize returns the size of the disk in r, and whether r is qcow2 at all.
func VirtualSize(r io.ReaderAt) (int64, bool) {
	h, ok := readHeader(r)
	return h.Size, ok
}

// Plan lays out an image of a disk, with clusters only where the disk has
// pieces. It names no backing file: QEMU can be given one when it opens the image.
func Plan(disk *layout.Image) *layout.Image {
	l1 := make([]byte, bytesize.CeilDiv(disk.Size(), l2Span)*pointerSize)
	body := layout.New(1 << 62)
	next := clusterSize + bytesize.RoundUp(int64(len(l1)), clusterSize)
	var l2 []byte
	for _, r := range disk.Planned(clusterSize) {
		for at := r.Offset; at < r.End(); at += clusterSize {
			if entry := l1[at/l2Span*pointerSize:]; be.Uint64(entry) == 0 {
				l2 = make([]byte, clusterSize)
				body.Put(next, l2)
				be.PutUint64(entry, uint64(next)|entryCopied)
				next += clusterSize
			}
			be.PutUint64(l2[at%l2Span/clusterSize*pointerSize:], uint64(next)|entryCopied)
			body.Copy(next, disk, tree.Range{Offset: at, Length: clusterSize})
			next += clusterSize
		}
	}

	// The reference counts come last, and count their own clusters too.
	var blocks, tableClusters, total int64
	for total != next/clusterSize+blocks+tableClusters {
		total = next/clusterSize + blocks + tableClusters
		blocks = bytesize.CeilDiv(total, refcountsPerBlock)
		tableClusters = bytesize.CeilDiv(blocks*pointerSize, clusterSize)
	}
	var table []byte
	for i := range blocks {
		table = be.AppendUint64(table, uint64(next+i*clusterSize))
	}
	h, _ := binary.Append(nil, be, header{
		Magic: magic, Version: 3, Length: uint32(binary.Size(header{})),
		ClusterBits: clusterBits, Size: disk.Size(), L1Size: uint32(len(l1) / pointerSize), L1Offset: clusterSize,
		RefcountTableOffset: next + blocks*clusterSize, RefcountTableClusters: uint32(tableClusters), RefcountOrder: refcountOrder,
	})
	image := layout.New(total * clusterSize)
	image.Copy(0, body, tree.Range{Length: next})
	image.Put(0, h)
	image.Put(clusterSize, l1)
	image.Put(next, slices.Repeat([]byte{0, 1}, int(total)))
	image.Put(next+blocks*clusterSize, table)
	return image
}
