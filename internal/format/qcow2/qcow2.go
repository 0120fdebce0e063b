// Package qcow2 writes and reads images in QEMU's disk format.
package qcow2

import (
	"encoding/binary"
	"io"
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
