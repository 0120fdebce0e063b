package vhdx

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/blockmap"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// Is reports whether c starts like a VHDX image.
func Is(c tree.Content) bool { return decode.HasMagic(c, 0, fileSignature) }

// Read returns the disk in a fixed or a dynamic image, and the size of its logical sectors.
func Read(c tree.Content) (disk *layout.Image, sectorSize int64, err error) {
	r := &reader{Source: decode.NewSource(c)}
	r.checkLog(r.currentHeader())
	r.readRegions()
	r.readMetadata()
	if r.Err != nil {
		return nil, 0, r.Err
	}
	disk, err = r.mapBlocks()
	return disk, r.sectorSize, err
}

type reader struct {
	*decode.Source
	bat, metadata        regionEntry
	parameters           fileParameters
	diskSize, sectorSize int64
}

// checked returns a structure that has a signature and a checksum, or nil if those are wrong.
func (r *reader) checked(offset, size int64, signature string) decode.Buf {
	raw := r.At(offset, size)
	if !bytes.HasPrefix(raw, []byte(signature)) || int64(checksum(raw)) != raw.U32(checksumAt) {
		return nil
	}
	return raw
}

// currentHeader returns the later of the headers that are sound.
func (r *reader) currentHeader() header {
	var current *header
	for _, offset := range headerOffsets {
		raw := r.checked(offset, headerSize, headerSignature)
		if h := decode.As[header](raw); raw != nil && (current == nil || h.Sequence > current.Sequence) {
			current = &h
		}
	}
	if current == nil {
		r.Damaged("it has no sound VHDX header")
		return header{}
	}
	if current.Version != 1 {
		r.Fail(fmt.Errorf("it is version %d of VHDX, and only version 1 is read", current.Version))
	}
	return *current
}

// checkLog refuses an image whose log has entries with the header's id, as its tables may then be out of date.
func (r *reader) checkLog(h header) {
	if h.LogID == (guid{}) {
		return
	}
	for at := int64(0); at < int64(h.LogLength) && r.Err == nil; at += logSectorSize {
		sector := r.At(h.LogOffset+at, logSectorSize)
		if bytes.HasPrefix(sector, []byte(logSignature)) && decode.As[guid](sector.From(logEntryIDAt)) == h.LogID {
			r.Fail(errors.New("it is a VHDX image whose log has not been replayed; qemu-img check -r all does that"))
		}
	}
}

func (r *reader) readRegions() {
	var table decode.Buf
	for _, offset := range regionOffsets {
		if table == nil {
			table = r.checked(offset, tableSize, regionsSignature)
		}
	}
	for i := range int(min(table.U32(regionCountAt), tableSize/tableEntrySize)) {
		switch e := decode.As[regionEntry](table.From(regionsAt + i*tableEntrySize)); {
		case e.ID == regionBAT:
			r.bat = e
		case e.ID == regionMetadata:
			r.metadata = e
		case e.Flags&regionRequired != 0:
			r.Fail(fmt.Errorf("it needs the VHDX region %s, which is not known", partition.GUID(e.ID[:])))
		}
	}
	if r.bat.Length == 0 || r.metadata.Length == 0 {
		r.Damaged("it has no sound region table")
	}
}

func (r *reader) readMetadata() {
	table := r.At(r.metadata.Offset, tableSize)
	if !bytes.HasPrefix(table, []byte(metadataSignature)) {
		r.Damaged("it has no table of metadata")
		return
	}
	for i := range min(table.U16(itemCountAt), tableSize/tableEntrySize) {
		r.readItem(decode.As[itemEntry](table.From(itemsAt + i*tableEntrySize)))
	}

	blockSize := r.parameters.BlockSize
	switch {
	case r.parameters.Flags&hasParent != 0:
		r.Fail(errors.New("it is a differencing VHDX image, which lacks what its parent has; merge the two first"))
	case blockSize < minBlockSize || blockSize > maxBlockSize || blockSize&(blockSize-1) != 0:
		r.Damaged("the size of its blocks makes no sense")
	case r.sectorSize != partition.SmallSector && r.sectorSize != partition.LargeSector:
		r.Damaged("the size of its sectors makes no sense")
	}
}

func (r *reader) readItem(e itemEntry) {
	const longestUsed = 8
	value := r.At(r.metadata.Offset+int64(e.Offset), min(int64(e.Length), longestUsed))
	switch e.ID {
	case itemFileParameters:
		r.parameters = decode.As[fileParameters](value)
	case itemDiskSize:
		r.diskSize = value.U64(0)
	case itemLogicalSectorSize:
		r.sectorSize = value.U32(0)
	case itemDiskID, itemPhysicalSectorSize, itemParentLocator:
	default:
		if e.Flags&itemRequired != 0 {
			r.Fail(fmt.Errorf("it needs the VHDX metadata %s, which is not known", partition.GUID(e.ID[:])))
		}
	}
}

func (r *reader) mapBlocks() (*layout.Image, error) {
	m, blockSize := blockmap.New(r.Source, r.diskSize), int64(r.parameters.BlockSize)
	blocks := bytesize.CeilDiv(r.diskSize, blockSize)
	entryAt := func(block int64) int64 { return batEntryOffset(block, blockSize, r.sectorSize) }

	length := entryAt(blocks-1) + batEntrySize
	if length > int64(r.bat.Length) {
		r.Damaged("its block allocation table is too small for its disk")
	}
	table := r.At(r.bat.Offset, length)
	for i := int64(0); i < blocks && r.Err == nil; i++ {
		switch entry := table.U64(int(entryAt(i))); entry & stateMask {
		case fullyPresent:
			m.Stored(i*blockSize, tree.Range{Offset: entry & offsetMask, Length: blockSize})
		case partiallyPresent:
			r.Damaged("a block is left to a parent, and it has none")
		}
	}
	return m.Disk()
}
