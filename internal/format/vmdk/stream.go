package vmdk

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/google/uuid"
	"github.com/klauspost/compress/zlib"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

const (
	grainSectors    = 128
	grainSize       = grainSectors * sectorSize
	entriesPerTable = 512
	tableSpan       = entriesPerTable * grainSize

	flagLineEnds   = 1 << 0
	flagCompressed = 1 << 16
	lineEnds       = "\n \r\n"

	// The types of the markers that come before metadata.
	markerEnd       = 0
	markerTable     = 1
	markerDirectory = 2
	markerFooter    = 3
)

const streamDescriptor = `# Disk DescriptorFile
version=1
CID=%08x
parentCID=` + noParent + `
createType="streamOptimized"

# Extent description
RW %d SPARSE %q

# The Disk Data Base
#DDB

ddb.virtualHWVersion = "4"
ddb.adapterType = "lsilogic"
ddb.geometry.cylinders = "%d"
ddb.geometry.heads = "%d"
ddb.geometry.sectors = "%d"
ddb.toolsVersion = "2147483647"
`

// Options describe the image around the disk.
type Options struct {
	// Name is that of the image's file.
	Name  string
	ID    uuid.UUID
	Meter layout.Meter
}

var le = binary.LittleEndian

// WriteStream writes a stream-optimised image of a disk that has whole sectors. It can be read in one pass, as an import does:
// each table follows its grains, and the directory, a footer and an end marker come last.
func WriteStream(ctx context.Context, w io.Writer, disk tree.Content, opts Options) error {
	descriptor := describe(disk.Size()/sectorSize, opts)
	h := sparseHeader{
		Magic: [len(sparseMagic)]byte([]byte(sparseMagic)), Version: maxVersion, LineEnds: [4]byte([]byte(lineEnds)),
		Flags: flagLineEnds | flagCompressed | flagMarkers, Compression: compressionDeflate,
		Capacity: disk.Size() / sectorSize, GrainSize: grainSectors, EntriesPerTable: entriesPerTable,
		DescriptorOffset: 1, DescriptorSize: bytesize.CeilDiv(int64(len(descriptor)), sectorSize),
		Directory: directoryInFooter, Overhead: grainSectors,
	}
	s := &streamWriter{
		out:       bufio.NewWriterSize(w, 8*grainSize),
		directory: make([]byte, bytesize.CeilDiv(disk.Size(), tableSpan)*entrySize),
	}
	s.put(h.encode())
	s.put(append(descriptor, make([]byte, grainSize-sectorSize-len(descriptor))...))

	create := func() (*zlib.Writer, error) { return zlib.NewWriterLevel(nil, zlib.DefaultCompression) }
	grains := compression.Parts{Size: grainSize, Pack: compression.PackWith(create, (*zlib.Writer).Close), Meter: opts.Meter}
	if err := grains.Data(ctx, disk, s.addGrain); err != nil {
		return err
	}
	s.endTable()
	h.Directory = s.putMetadata(markerDirectory, s.directory)
	s.putMetadata(markerFooter, h.encode())
	s.putMetadata(markerEnd, nil)
	if s.err != nil {
		return s.err
	}
	return s.out.Flush()
}

func describe(sectors int64, opts Options) []byte {
	const heads, sectorsPerTrack, maxCylinders = 255, 63, 65535
	cylinders := min(max(sectors/(heads*sectorsPerTrack), 1), maxCylinders)
	contentID := le.Uint32(opts.ID[:]) >> 1 // the two highest have meanings of their own
	return fmt.Appendf(nil, streamDescriptor, contentID, sectors, opts.Name, cylinders, heads, sectorsPerTrack)
}

func (h sparseHeader) encode() []byte {
	raw, _ := binary.Append(nil, le, h) // it has a size
	return raw
}

// A streamWriter keeps its first error.
type streamWriter struct {
	out    *bufio.Writer
	sector int64 // the next one
	err    error

	directory   []byte
	table       []byte // of the latest grains, or nil
	tableNumber int64
}

// put writes some parts and zeros to the end of their last sector. It returns their first.
func (s *streamWriter) put(parts ...[]byte) int64 {
	var padding [sectorSize]byte
	length := 0
	for _, part := range parts {
		length += len(part)
	}
	for _, part := range append(parts, padding[:-length&(sectorSize-1)]) {
		if s.err == nil {
			_, s.err = s.out.Write(part)
		}
	}
	first := s.sector
	s.sector += int64(bytesize.CeilDiv(length, sectorSize))
	if s.sector > math.MaxUint32 {
		s.err = errors.New("the disk compresses to over 2 TiB, which is more than a VMDK holds")
	}
	return first
}

// putMetadata writes a marker and what it announces, and returns the sector of that.
func (s *streamWriter) putMetadata(kind uint32, metadata []byte) int64 {
	marker := make([]byte, markerSize)
	le.PutUint64(marker, uint64(bytesize.CeilDiv(len(metadata), sectorSize)))
	s.put(le.AppendUint32(marker, kind))
	return s.put(metadata)
}

func (s *streamWriter) addGrain(grain compression.Part) error {
	if number := grain.Offset / tableSpan; s.table == nil || number != s.tableNumber {
		s.endTable()
		s.table, s.tableNumber = make([]byte, entriesPerTable*entrySize), number
	}
	marker := le.AppendUint32(le.AppendUint64(nil, uint64(grain.Offset/sectorSize)), uint32(len(grain.Packed)))
	sector := s.put(marker, grain.Packed)
	le.PutUint32(s.table[grain.Offset%tableSpan/grainSize*entrySize:], uint32(sector))
	return s.err
}

func (s *streamWriter) endTable() {
	if s.table != nil {
		sector := s.putMetadata(markerTable, s.table)
		le.PutUint32(s.directory[s.tableNumber*entrySize:], uint32(sector))
	}
}
