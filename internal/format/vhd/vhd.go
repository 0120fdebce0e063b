// Package vhd reads and writes images in the disk format of Virtual PC and Azure.
package vhd

import (
	"encoding/binary"
	"slices"
)

const (
	sectorSize = 512

	footerCookie     = "conectix"
	footerSize       = 512
	footerChecksumAt = 64

	dynamicCookie     = "cxsparse"
	dynamicHeaderSize = 1024

	// An entry of the block allocation table is the sector at which a block's bitmap starts.
	entrySize   = 4
	unallocated = 0xFFFFFFFF
)

// The largest geometry.
const (
	maxCylinders       = 65535
	maxHeads           = 16
	maxSectorsPerTrack = 255
)

// The types of disk.
const (
	typeFixed        = 2
	typeDynamic      = 3
	typeDifferencing = 4
)

// footer is the specification's Hard Disk Footer, as far as its checksum. It ends every image, and a dynamic one also starts with it.
type footer struct {
	Cookie                    [len(footerCookie)]byte
	Features, Version         uint32
	DataOffset                int64
	Time                      uint32
	Creator                   [4]byte
	CreatorVersion, CreatorOS uint32
	OriginalSize, CurrentSize int64
	Cylinders                 uint16
	Heads, SectorsPerTrack    uint8
	Type, Checksum            uint32
}

// dynamicHeader is the start of the specification's Dynamic Disk Header.
type dynamicHeader struct {
	Cookie                      [len(dynamicCookie)]byte
	DataOffset, TableOffset     int64
	Version, Entries, BlockSize uint32
}

var be = binary.BigEndian

// footerChecksum is the complement of the sum of a footer's bytes, but for those of the checksum.
func footerChecksum(raw []byte) uint32 {
	var sum uint32
	for _, b := range slices.Concat(raw[:footerChecksumAt], raw[footerChecksumAt+4:]) {
		sum += uint32(b)
	}
	return ^sum
}

// diskSize follows QEMU. Virtual PC and QEMU's own images go by the geometry, unless that has reached its limit.
// Hyper-V, Azure, VirtualBox and QEMU's force_size go by the current size.
func (f footer) diskSize() int64 {
	const maxGeometry = maxCylinders * maxHeads * maxSectorsPerTrack
	sectors := int64(f.Cylinders) * int64(f.Heads) * int64(f.SectorsPerTrack)
	if creator := string(f.Creator[:]); (creator == "vpc " || creator == "qemu") && sectors != maxGeometry {
		return sectors * sectorSize
	}
	return f.CurrentSize / sectorSize * sectorSize
}
