package fat

import (
	"fmt"
	"math/bits"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// FirmwareRefusal returns why EDK II, on which OVMF and most UEFI firmware are built, would not mount a volume.
// It returns "" if it would. Linux and mtools accept more. The rules are those of FatOpenDevice in FatPkg.
func FirmwareRefusal(c tree.Content) string {
	sector := decode.NewSource(c).At(0, minSectorSize)
	b, b32 := decode.As[bpb](sector), decode.As[bpb32](sector.From(bpbSize))
	switch {
	case b.ReservedSectors == 0 || b.FATs == 0 || b.sectors() == 0 || !b.hasValidUnits():
		return "its first sector is not that of a FAT volume"
	case b.Media < mediaFixed && b.Media != mediaRemovable && b.Media > 1:
		return fmt.Sprintf("its media byte is %#x, which FAT does not define", b.Media)
	case b.FATSectors16 == 0:
		return refusalOfFAT32(b, b32)
	case b.RootEntries == 0:
		return "it is FAT12 or FAT16, and its root folder has no room for entries"
	}
	rootSectors := bytesize.CeilDiv(int64(b.RootEntries)*entrySize, int64(b.SectorSize))
	clusters := b.clustersAfter(int64(b.FATs)*int64(b.FATSectors16) + rootSectors)
	if _, most := FAT16.clusterRange(); clusters > most {
		return fmt.Sprintf("it is FAT16 with %d clusters, and FAT16 has at most %d; format it as FAT32", clusters, most)
	}
	return ""
}

func refusalOfFAT32(b bpb, b32 bpb32) string {
	clusters := b.clustersAfter(int64(b.FATs) * int64(b32.FATSectors))
	least, _ := FAT32.clusterRange()
	switch {
	case b32.FATSectors == 0:
		return "its allocation table has no sectors"
	case b32.Version != 0:
		return fmt.Sprintf("it is FAT32 of version %#x, and only version 0 is defined", b32.Version)
	case b32.Flags&flagNoMirroring != 0:
		return "it is FAT32 with the mirroring of its tables turned off"
	case clusters < least:
		const advice = "make it larger, or format it with smaller clusters or as FAT16"
		return fmt.Sprintf("it is FAT32 with %d clusters, and FAT32 has at least %d; %s", clusters, least, advice)
	}
	return ""
}

// sectors returns the size of the volume.
func (b bpb) sectors() int64 {
	if b.Sectors16 != 0 {
		return int64(b.Sectors16)
	}
	return int64(b.Sectors32)
}

// clustersAfter returns how many clusters follow the reserved sectors and some more.
func (b bpb) clustersAfter(sectors int64) int64 {
	return max(0, b.sectors()-int64(b.ReservedSectors)-sectors) / int64(b.SectorsPerCluster)
}

// hasValidUnits reports whether sectors and clusters have sizes that FAT allows.
func (b bpb) hasValidUnits() bool {
	inRange := b.SectorSize >= minSectorSize && b.SectorSize <= maxSectorSize
	return inRange && bits.OnesCount16(b.SectorSize) == 1 && bits.OnesCount8(b.SectorsPerCluster) == 1
}
