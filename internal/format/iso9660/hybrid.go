package iso9660

import (
	"encoding/binary"
	"errors"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// The sectors of a hybrid, which lie between the partition table and the first partition.
const (
	catalogSector = 19 + iota
	pathTableL
	pathTableM
	rootSector
)

// Room is the part of a disk that Hybrid needs to be empty.
var Room = tree.Range{Offset: firstDescriptor, Length: 128 << 10}

// A Hybrid describes a disk as an ISO image.
type Hybrid struct {
	Label string
	Time  time.Time
	// ESP is what the firmware starts from, by El Torito, when the image is on a CD.
	ESP tree.Range
	// Files are parts of the disk, by name, that the volume shows as files.
	Files map[string]tree.Range
}

// Plan returns the disk with an ISO 9660 volume around it. It is still that disk, so it also boots from a stick.
func (h Hybrid) Plan(disk *layout.Image) (*layout.Image, error) {
	if disk.Size()/sectorSize > math.MaxUint32 {
		return nil, errors.New("an ISO image ends at 8 TiB")
	}
	image := layout.New(disk.Size())
	image.Embed(0, disk)
	listing := h.listing()
	if rootSector*sectorSize+int64(len(listing)) > Room.End() {
		return nil, errors.New("the partitions are too many or too large to be listed in an ISO image")
	}
	image.Put(firstDescriptor, h.volume(disk.Size(), listing).primary())
	boot := descriptor(bootRecord)
	copy(boot[7:], elTorito)
	le.PutUint32(boot[71:], catalogSector)
	image.Put(firstDescriptor+sectorSize, boot)
	image.Put(firstDescriptor+2*sectorSize, descriptor(terminator))
	image.Put(catalogSector*sectorSize, h.catalog())
	image.Put(pathTableL*sectorSize, rootPathTable(le))
	image.Put(pathTableM*sectorSize, rootPathTable(be))
	image.Put(rootSector*sectorSize, listing)
	return image, nil
}

func (h Hybrid) volume(size int64, listing []byte) volume {
	return volume{
		label:     identifier(h.Label, maxLabel),
		time:      h.Time,
		sectors:   size / sectorSize,
		root:      listing[:listing[0]],
		tableSize: int64(len(rootPathTable(le))),
		tableL:    pathTableL,
		tableM:    pathTableM,
	}
}

// rootPathTable returns the path table of a volume with no other directory.
func rootPathTable(order binary.AppendByteOrder) []byte {
	return appendPathRecord(nil, order, selfName, rootSector, 1)
}

func (h Hybrid) record(name string, extent tree.Range, flags byte) []byte {
	return encodeRecord(name, extent, flags, h.Time, nil)
}

func (h Hybrid) listing() []byte {
	byName := map[string]tree.Range{}
	for name, r := range h.Files {
		byName[identifier(name, 26)+".IMG;1"] = r
	}
	dots := func(size int) []byte {
		self := tree.Range{Offset: rootSector * sectorSize, Length: int64(size)}
		return append(h.record(selfName, self, flagDirectory), h.record(parentName, self, flagDirectory)...)
	}
	listing := dots(0)
	pad := func() { listing = append(listing, make([]byte, -len(listing)&(sectorSize-1))...) }
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		for r := byName[name]; r.Length > 0; r.Offset, r.Length = r.Offset+maxExtent, r.Length-maxExtent {
			record := h.record(name, r, 0)
			if r.Length > maxExtent {
				record = h.record(name, tree.Range{Offset: r.Offset, Length: maxExtent}, flagMultiExtent)
			}
			if len(listing)%sectorSize+len(record) > sectorSize {
				pad()
			}
			listing = append(listing, record...)
		}
	}
	pad()
	copy(listing, dots(len(listing)))
	return listing
}

// catalog returns El Torito's validation entry and default entry.
func (h Hybrid) catalog() []byte {
	const bootable = 0x88
	c := make([]byte, 64)
	c[0], c[1], c[30], c[31], c[32] = 1, platformEFI, 0x55, 0xAA, bootable
	le.PutUint16(c[28:], -(le.Uint16(c) + le.Uint16(c[30:])))
	// A count of zero, where the real one does not fit, means to the end of the medium.
	if count := h.ESP.Length / 512; count <= math.MaxUint16 {
		le.PutUint16(c[38:], uint16(count))
	}
	le.PutUint32(c[40:], uint32(h.ESP.Offset/sectorSize))
	return c
}
