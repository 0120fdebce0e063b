package vmdk

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/zlib"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/blockmap"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// readSparse returns the disk in a sparse extent. The files that its own descriptor names are never opened.
func readSparse(c tree.Content) (*layout.Image, error) {
	if decode.HasMagic(c, 0, cowdMagic) {
		return nil, errHasParent
	}
	s := decode.NewSource(c)
	h, err := readSparseHeader(s)
	if err != nil {
		return nil, err
	}
	descriptor := s.At(h.DescriptorOffset*sectorSize, min(h.DescriptorSize, maxDescriptor/sectorSize)*sectorSize)
	if hasParent(descriptor.Text(0, len(descriptor))) {
		return nil, errHasParent
	}

	m, entries := blockmap.New(s, h.Capacity*sectorSize), int64(h.EntriesPerTable)
	grains := bytesize.CeilDiv(h.Capacity, h.GrainSize)
	directory := s.At(h.Directory*sectorSize, bytesize.CeilDiv(grains, entries)*entrySize)
	for first := int64(0); first < grains && s.Err == nil; first += entries {
		tableSector := directory.U32(int(first / entries * entrySize))
		if !isStored(tableSector) {
			continue
		}
		table := s.At(tableSector*sectorSize, min(entries, grains-first)*entrySize)
		for i := range len(table) / entrySize {
			if sector := table.U32(i * entrySize); isStored(sector) {
				h.mapGrain(m, first+int64(i), sector*sectorSize)
			}
		}
	}
	return m.Disk()
}

func isStored(entry int64) bool { return entry != entryUnallocated && entry != entryZeroed }

// readSparseHeader returns the header, or the footer that stands for it.
func readSparseHeader(s *decode.Source) (sparseHeader, error) {
	h := decode.As[sparseHeader](s.At(0, sectorSize))
	if h.Directory == directoryInFooter {
		h = decode.As[sparseHeader](s.At(s.Size()/sectorSize*sectorSize-footerFromEnd, sectorSize))
	}
	switch {
	case string(h.Magic[:]) != sparseMagic || h.Overhead > s.Size()/sectorSize:
		return h, decode.ErrShort
	case h.Version > maxVersion:
		return h, fmt.Errorf("it is version %d of VMDK, and only those up to %d are read", h.Version, maxVersion)
	case h.Compression > compressionDeflate:
		return h, fmt.Errorf("it has the unknown VMDK compression %d", h.Compression)
	case h.Capacity <= 0 || h.Capacity > blockmap.MaxDiskSize/sectorSize:
		return h, errors.New("it is damaged: the size of its disk makes no sense")
	case h.GrainSize <= 0 || h.GrainSize > maxGrainSectors || h.EntriesPerTable == 0:
		return h, errors.New("it is damaged: the size of its grains or tables makes no sense")
	}
	return h, nil
}

// mapGrain adds the grain with a number, which is at an offset of the file.
func (h sparseHeader) mapGrain(m *blockmap.Map, number, offset int64) {
	size := h.GrainSize * sectorSize
	grain := tree.Range{Offset: number * size, Length: size}
	switch {
	case h.Compression != compressionDeflate:
		m.Stored(grain.Offset, tree.Range{Offset: offset, Length: size})
	case h.Flags&flagMarkers != 0:
		length := m.At(offset, markerSize).U32(markerSizeAt)
		m.Compressed(grain, tree.Range{Offset: offset + markerSize, Length: length}, unpackZlib)
	default:
		m.Fail(errors.New("it has compressed grains without markers; make a plain copy with qemu-img convert"))
	}
}

// unpackZlib reads the stream to its end, where its checksum is. That of the last grain may reach past the disk.
func unpackZlib(plain, packed []byte) error {
	r, err := zlib.NewReader(bytes.NewReader(packed))
	if err != nil {
		return err
	}
	if _, err := io.ReadFull(r, plain); err != nil {
		return err
	}
	_, err = io.Copy(io.Discard, io.LimitReader(r, maxGrainSectors*sectorSize))
	return err
}
