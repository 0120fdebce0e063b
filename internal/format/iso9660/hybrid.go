package iso9660

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"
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

var (
	le, be     = binary.LittleEndian, binary.BigEndian
	notInNames = regexp.MustCompile(`[^A-Z0-9_]`)
)

// identifier returns text in the characters that names may have.
func identifier(text string, length int) string {
	return fmt.Sprintf("%.*s", length, notInNames.ReplaceAllString(strings.ToUpper(text), "_"))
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
	image.Put(firstDescriptor, h.primary(disk.Size(), listing[:listing[0]]))
	boot := descriptor(bootRecord)
	copy(boot[7:], elTorito)
	le.PutUint32(boot[71:], catalogSector)
	image.Put(firstDescriptor+sectorSize, boot)
	image.Put(firstDescriptor+2*sectorSize, descriptor(terminator))
	image.Put(catalogSector*sectorSize, h.catalog())
	image.Put(pathTableL*sectorSize, pathTable(le))
	image.Put(pathTableM*sectorSize, pathTable(be))
	image.Put(rootSector*sectorSize, listing)
	return image, nil
}

func descriptor(kind byte) []byte {
	d := make([]byte, sectorSize)
	copy(d, string([]byte{kind})+magic+"\x01")
	return d
}

// both32 and both16 return a number in both byte orders.
func both32(n int64) []byte { return be.AppendUint32(le.AppendUint32(nil, uint32(n)), uint32(n)) }
func both16(n int) []byte   { return be.AppendUint16(le.AppendUint16(nil, uint16(n)), uint16(n)) }

func pathTable(order binary.AppendByteOrder) []byte {
	return append(order.AppendUint16(order.AppendUint32([]byte{1, 0}, rootSector), 1), 0, 0)
}

func (h Hybrid) primary(size int64, root []byte) []byte {
	d := descriptor(primary)
	copy(d[8:], fmt.Sprintf("%32s%-32s", "", identifier(h.Label, 32)))
	copy(d[80:], both32(size/sectorSize))
	copy(d[120:], slices.Concat(both16(1), both16(1), both16(sectorSize), both32(int64(len(pathTable(le))))))
	le.PutUint32(d[140:], pathTableL)
	be.PutUint32(d[148:], pathTableM)
	copy(d[rootRecordOffset:], root)
	made, never := h.Time.UTC().Format("20060102150405")+"00\x00", strings.Repeat("0", 16)+"\x00"
	copy(d[190:], strings.Repeat(" ", 813-190)+made+made+never+never+"\x01")
	return d
}

func (h Hybrid) record(name string, extent tree.Range, flags byte) []byte {
	t := h.Time.UTC()
	when := []byte{byte(t.Year() - 1900), byte(t.Month()), byte(t.Day()), byte(t.Hour()), byte(t.Minute()), byte(t.Second()), 0}
	r := slices.Concat([]byte{0, 0}, both32(extent.Offset/sectorSize), both32(extent.Length), when,
		[]byte{flags, 0, 0}, both16(1), []byte{byte(len(name))}, []byte(name), make([]byte, 1-len(name)%2))
	r[0] = byte(len(r))
	return r
}

func (h Hybrid) listing() []byte {
	const maxExtent = 1<<32 - sectorSize
	byName := map[string]tree.Range{}
	for name, r := range h.Files {
		byName[identifier(name, 26)+".IMG;1"] = r
	}
	dots := func(size int) []byte {
		self := tree.Range{Offset: rootSector * sectorSize, Length: int64(size)}
		return append(h.record("\x00", self, flagDirectory), h.record("\x01", self, flagDirectory)...)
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
