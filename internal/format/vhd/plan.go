package vhd

import (
	"encoding/binary"
	"fmt"
	"math"
	"time"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/layout"
)

// SizeUnit is what Azure wants the size of a disk to be a multiple of.
const SizeUnit = bytesize.MiB

const (
	maxDiskSize = 2040 * bytesize.GiB

	featureReserved = 2 // always set
	version1        = 1 << 16
	noDataOffset    = -1
	creator         = "btpf"
	hostWindows     = 0x5769326B // "Wi2k"; the only other is the Macintosh
	// timeOrigin is the start of the year 2000.
	timeOrigin = 946684800
)

// Plan lays out a fixed image: the disk, zeros up to a multiple of SizeUnit, and the footer.
func Plan(disk *layout.Image, id uuid.UUID, made time.Time) (*layout.Image, error) {
	size := bytesize.RoundUp(disk.Size(), SizeUnit)
	if size > maxDiskSize {
		return nil, fmt.Errorf("the disk has %s, and a VHD holds %s; use vhdx", bytesize.Format(size), bytesize.Format(maxDiskSize))
	}
	f := footer{
		Cookie: [len(footerCookie)]byte([]byte(footerCookie)), Features: featureReserved, Version: version1,
		Type: typeFixed, DataOffset: noDataOffset, OriginalSize: size, CurrentSize: size,
		Creator: [4]byte([]byte(creator)), CreatorVersion: version1, CreatorOS: hostWindows,
		Time: uint32(min(max(made.Unix()-timeOrigin, 0), math.MaxUint32)),
		// Few sizes have an exact geometry. The largest tells every reader to go by the size instead.
		Cylinders: maxCylinders, Heads: maxHeads, SectorsPerTrack: maxSectorsPerTrack,
	}
	raw := make([]byte, footerSize)
	length, _ := binary.Encode(raw, be, f) // it fits
	copy(raw[length:], id[:])
	be.PutUint32(raw[footerChecksumAt:], footerChecksum(raw))

	image := layout.New(size + footerSize)
	image.Embed(0, disk)
	image.Put(size, raw)
	return image, nil
}
