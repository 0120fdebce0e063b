// Package vhdx reads and writes images in Hyper-V's disk format, which Microsoft specifies in MS-VHDX.
package vhdx

import (
	"hash/crc32"
	"slices"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/partition"
)

const (
	fileSignature     = "vhdxfile"
	headerSignature   = "head"
	regionsSignature  = "regi"
	metadataSignature = "metadata"
	logSignature      = "loge"

	headerSize = 4 * bytesize.KiB
	// tableSize is that of the tables of regions and of metadata.
	tableSize      = 64 * bytesize.KiB
	tableEntrySize = 32
	checksumAt     = 4

	logSectorSize = 4 * bytesize.KiB
	logEntryIDAt  = 32

	minBlockSize = bytesize.MiB
	maxBlockSize = 256 * bytesize.MiB
)

// There are two copies of the header, and of the region table.
var (
	headerOffsets = []int64{64 * bytesize.KiB, 128 * bytesize.KiB}
	regionOffsets = []int64{192 * bytesize.KiB, 256 * bytesize.KiB}
)

// A guid has its bytes in the file's order.
type guid [16]byte

func newGUID(text string) guid {
	id := uuid.MustParse(text)
	return guid(partition.GUID(id[:]))
}

// The regions, and the items of metadata.
var (
	regionBAT      = newGUID("2dc27766-f623-4200-9d64-115e9bfd4a08")
	regionMetadata = newGUID("8b7ca206-4790-4b9a-b8fe-575f050f886e")

	itemFileParameters     = newGUID("caa16737-fa36-4d43-b3b6-33f0aa44e76b")
	itemDiskSize           = newGUID("2fa54224-cd1b-4876-b211-5dbed83bf4b8")
	itemDiskID             = newGUID("beca12ab-b2e6-4523-93ef-c309e000c746")
	itemLogicalSectorSize  = newGUID("8141bf1d-a96f-4709-ba47-f233a8faab5f")
	itemPhysicalSectorSize = newGUID("cda348c7-445d-4471-9cc9-e9885251c556")
	itemParentLocator      = newGUID("a8d35f2d-b30b-454d-abf7-d3d84834ab0c")
)

type header struct {
	Signature                       [len(headerSignature)]byte
	Checksum                        uint32
	Sequence                        uint64
	FileWriteID, DataWriteID, LogID guid
	LogVersion, Version             uint16
	LogLength                       uint32
	LogOffset                       int64
}

// The table of regions has a count and then its entries, and so has that of metadata.
const (
	regionCountAt = 8
	regionsAt     = 16
	itemCountAt   = 10
	itemsAt       = 32
)

type regionEntry struct {
	ID            guid
	Offset        int64
	Length, Flags uint32
}

// An itemEntry's offset counts from the start of the metadata region.
type itemEntry struct {
	ID                    guid
	Offset, Length, Flags uint32
}

type fileParameters struct{ BlockSize, Flags uint32 }

// The flags of a region, of an item and of the file's parameters.
const (
	regionRequired = 1 << 0
	itemOfDisk     = 1 << 1 // it describes the disk, and not the file
	itemRequired   = 1 << 2
	hasParent      = 1 << 1
)

// An entry of the block allocation table has a state and an offset. A block that is not present, fully or in part, reads as zeros.
const (
	batEntrySize     = 8
	stateMask        = 7
	zeroBlock        = 2
	fullyPresent     = 6
	partiallyPresent = 7
	offsetMask       = -bytesize.MiB

	// After the entries for so many sectors, the table has one for a sector bitmap, which only a differencing disk uses.
	sectorsPerChunk = 1 << 23
)

// batEntryOffset returns where the table has the entry for a block.
func batEntryOffset(block, blockSize, sectorSize int64) int64 {
	blocksPerChunk := sectorsPerChunk * sectorSize / blockSize
	return (block + block/blocksPerChunk) * batEntrySize
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// checksum returns that of a header or a region table, in which the checksum's own field counts as zero.
func checksum(raw []byte) uint32 {
	return crc32.Checksum(slices.Concat(raw[:checksumAt], make([]byte, crc32.Size), raw[checksumAt+crc32.Size:]), castagnoli)
}
