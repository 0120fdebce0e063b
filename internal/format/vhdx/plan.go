package vhdx

import (
	"encoding/binary"
	"fmt"
	"unicode/utf16"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// A planned image has its headers, an empty log, the metadata, the block allocation table and the blocks, each at a whole MiB.
const (
	regionUnit     = bytesize.MiB
	logOffset      = 1 * regionUnit
	metadataOffset = 2 * regionUnit
	batOffset      = 3 * regionUnit

	maxDiskSize = 64 << 40
	// maxBlocks bounds the table. Below it blocks have the least size, which Microsoft advises for Linux's filesystems.
	maxBlocks = 1 << 20
)

var le = binary.LittleEndian

// Plan lays out a dynamic image of a disk, with blocks only where the disk has pieces.
func Plan(disk *layout.Image, sectorSize int64, id uuid.UUID) (*layout.Image, error) {
	if disk.Size() > maxDiskSize {
		return nil, fmt.Errorf("the disk has %s, and a VHDX holds %s", bytesize.Format(disk.Size()), bytesize.Format(maxDiskSize))
	}
	blockSize := int64(minBlockSize)
	for disk.Size() > blockSize*maxBlocks {
		blockSize *= 2
	}
	blocks := bytesize.CeilDiv(disk.Size(), blockSize)
	entryAt := func(block int64) int64 { return batEntryOffset(block, blockSize, sectorSize) }
	bat := make([]byte, entryAt(blocks-1)+batEntrySize)
	for block := range blocks {
		le.PutUint64(bat[entryAt(block):], zeroBlock)
	}
	batSize := bytesize.RoundUp(int64(len(bat)), regionUnit)

	data := disk.Planned(blockSize)
	size := batOffset + batSize
	for _, r := range data {
		size += r.Length
	}
	image := layout.New(size)
	next := batOffset + batSize
	for _, r := range data {
		for at := r.Offset; at < r.End(); at += blockSize {
			le.PutUint64(bat[entryAt(at/blockSize):], uint64(next)|fullyPresent)
			image.Copy(next, disk, tree.Range{Offset: at, Length: blockSize})
			next += blockSize
		}
	}

	image.Put(0, encode([]byte(fileSignature), utf16.Encode([]rune("bootproof"))))
	for i, offset := range headerOffsets {
		image.Put(offset, encodeHeader(uint64(i), id))
	}
	for _, offset := range regionOffsets {
		image.Put(offset, encodeRegions(batSize))
	}
	image.Put(metadataOffset, encodeMetadata(disk.Size(), blockSize, sectorSize, id))
	image.Put(batOffset, bat)
	return image, nil
}

// encode appends a value that has a fixed size.
func encode[T any](raw []byte, value T) []byte {
	raw, _ = binary.Append(raw, le, value)
	return raw
}

// sealed pads a header or a region table to its size, and gives it its checksum.
func sealed(raw []byte, size int) []byte {
	raw = append(raw, make([]byte, size-len(raw))...)
	le.PutUint32(raw[checksumAt:], checksum(raw))
	return raw
}

func encodeHeader(sequence uint64, id uuid.UUID) []byte {
	h := header{
		Signature: [len(headerSignature)]byte([]byte(headerSignature)), Sequence: sequence, Version: 1,
		FileWriteID: newGUID(uuid.NewSHA1(id, []byte("file")).String()),
		DataWriteID: newGUID(uuid.NewSHA1(id, []byte("data")).String()),
		LogLength:   regionUnit, LogOffset: logOffset,
	}
	return sealed(encode(nil, h), headerSize)
}

func encodeRegions(batSize int64) []byte {
	regions := []regionEntry{
		{ID: regionBAT, Offset: batOffset, Length: uint32(batSize), Flags: regionRequired},
		{ID: regionMetadata, Offset: metadataOffset, Length: regionUnit, Flags: regionRequired},
	}
	table := make([]byte, regionsAt)
	copy(table, regionsSignature)
	le.PutUint32(table[regionCountAt:], uint32(len(regions)))
	return sealed(encode(table, regions), tableSize)
}

// encodeMetadata returns the table of items, and their values after it.
func encodeMetadata(diskSize, blockSize, sectorSize int64, id uuid.UUID) []byte {
	items := []struct {
		id    guid
		flags uint32
		value []byte
	}{
		{itemFileParameters, itemRequired, encode(nil, fileParameters{BlockSize: uint32(blockSize)})},
		{itemDiskSize, itemRequired | itemOfDisk, encode(nil, diskSize)},
		{itemDiskID, itemRequired | itemOfDisk, encode(nil, newGUID(id.String()))},
		{itemLogicalSectorSize, itemRequired | itemOfDisk, encode(nil, uint32(sectorSize))},
		{itemPhysicalSectorSize, itemRequired | itemOfDisk, encode(nil, uint32(sectorSize))},
	}
	region := make([]byte, tableSize)
	copy(region, metadataSignature)
	le.PutUint16(region[itemCountAt:], uint16(len(items)))
	for i, item := range items {
		entry := itemEntry{ID: item.id, Offset: uint32(len(region)), Length: uint32(len(item.value)), Flags: item.flags}
		copy(region[itemsAt+i*tableEntrySize:], encode(nil, entry))
		region = append(region, item.value...)
	}
	return region
}
