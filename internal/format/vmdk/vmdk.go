// Package vmdk reads and writes images in VMware's disk format.
//
// An image is one sparse extent, or a descriptor in text that lists extents in other files.
package vmdk

const (
	sectorSize = 512

	sparseMagic = "KDMV"
	// cowdMagic starts the sparse extents of ESXi's snapshots.
	cowdMagic = "COWD"

	// directoryInFooter stands for the grain directory's offset in a stream, which has a second header before its last sector.
	directoryInFooter = -1
	footerFromEnd     = 2 * sectorSize

	// An entry of the grain directory or of a grain table is a sector of the file, or one of these.
	entrySize        = 4
	entryUnallocated = 0
	entryZeroed      = 1

	// flagMarkers says that a compressed grain follows a marker, which has its sector and then its size in bytes.
	flagMarkers  = 1 << 17
	markerSizeAt = 8
	markerSize   = 12

	compressionDeflate = 1

	maxVersion      = 3
	maxGrainSectors = 1 << 15
)

// sparseHeader is the specification's SparseExtentHeader. Its sizes and offsets count sectors.
type sparseHeader struct {
	Magic                            [len(sparseMagic)]byte
	Version, Flags                   uint32
	Capacity, GrainSize              int64
	DescriptorOffset, DescriptorSize int64
	EntriesPerTable                  uint32
	RedundantDirectory, Directory    int64
	Overhead                         int64
	UncleanShutdown                  uint8
	LineEnds                         [4]byte
	Compression                      uint16
}
