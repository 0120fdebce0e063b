package fat

import "encoding/binary"

// The structures and names here are those of Microsoft's FAT specification.

const (
	fatCount       = 2
	mediaFixed     = 0xF8
	mediaRemovable = 0xF0
	// firstCluster is the number of the first data cluster, and of FAT32's root directory.
	firstCluster = 2
	endOfChain   = 0x0FFFFFFF

	infoSector       = 1
	backupBootSector = 6
	signatureOffset  = 510
	extendedBoot     = 0x29
	firstHardDisk    = 0x80

	minSectorSize  = 512
	maxSectorSize  = 4096
	maxClusterSize = 32 << 10
	maxSectors     = 1<<32 - 1
	maxFileSize    = 1<<32 - 1
	maxDirEntries  = 1 << 16
	shortNameSize  = 11
)

// bpb is the BIOS parameter block that every type starts with.
type bpb struct {
	Jump              [3]byte
	OEMName           [8]byte
	SectorSize        uint16
	SectorsPerCluster uint8
	ReservedSectors   uint16
	FATs              uint8
	RootEntries       uint16
	Sectors16         uint16
	Media             uint8
	FATSectors16      uint16
	SectorsPerTrack   uint16
	Heads             uint16
	HiddenSectors     uint32
	Sectors32         uint32
}

const (
	bpbSize   = 36
	bpb32Size = 28

	// flagNoMirroring says that only one table is kept up to date.
	flagNoMirroring = 0x80
)

// bpb32 follows bpb on FAT32.
type bpb32 struct {
	FATSectors             uint32
	Flags, Version         uint16
	RootCluster            uint32
	InfoSector, BackupBoot uint16
	_                      [12]byte
}

// volumeInfo ends the parameters on every type.
type volumeInfo struct {
	Drive     uint8
	_         uint8
	Signature uint8
	Serial    uint32
	Label     shortName
	Type      [8]byte
}

// fsInfo is FAT32's FSInfo sector.
type fsInfo struct {
	Lead           [4]byte
	_              [480]byte
	Middle         [4]byte
	Free, NextFree uint32
	_              [14]byte
	Trail          [2]byte
}

const (
	entrySize = 32

	attrVolumeID  = 0x08
	attrDirectory = 0x10
	attrArchive   = 0x20
	attrLongName  = 0x0F

	deleted       = 0xE5
	lastLongEntry = 0x40
	unitsPerEntry = 13
)

// shortEntry is a directory entry.
type shortEntry struct {
	Name                   shortName
	Attributes             uint8
	_                      [2]uint8
	CreateTime, CreateDate uint16
	AccessDate             uint16
	ClusterHi              uint16
	WriteTime, WriteDate   uint16
	Cluster                uint16
	Size                   uint32
}

// longEntry holds a part of a long name.
type longEntry struct {
	Order      uint8
	Name1      [5]uint16
	Attributes uint8
	_          uint8
	Checksum   uint8
	Name2      [6]uint16
	_          uint16
	Name3      [2]uint16
}

var le = binary.LittleEndian

// encode appends v to buf. It cannot fail, as every structure has a fixed size.
func encode[T bpb | bpb32 | volumeInfo | fsInfo | shortEntry | longEntry](buf []byte, v T) []byte {
	buf, _ = binary.Append(buf, le, v)
	return buf
}
