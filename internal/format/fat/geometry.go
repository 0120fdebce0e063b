package fat

import "github.com/bootproof/bootproof/internal/bytesize"

// clusterRange returns the cluster counts that make a filesystem this type.
// 4085 and 4086 are left out: Windows and Linux disagree on what they are.
func (t Type) clusterRange() (least, most int64) {
	switch t {
	case FAT12:
		return 1, 4084
	case FAT16:
		return 4087, 65524
	default:
		return 65525, 0x0FFFFFF4
	}
}

// geometry divides a volume. Sizes are in bytes.
type geometry struct {
	kind                    Type
	sectorSize, clusterSize int64
	reserved, fatSize       int64
	rootSize                int64 // of the fixed root directory; 0 on FAT32
	clusters                int64
}

func (g geometry) rootStart() int64 { return g.reserved + fatCount*g.fatSize }

func (g geometry) clusterStart(n int64) int64 {
	return g.rootStart() + g.rootSize + (n-firstCluster)*g.clusterSize
}

// chooseGeometry finds a division of size that holds root and leaves free
// bytes. It prefers FAT32, which is what UEFI asks of a fixed disk's ESP.
func chooseGeometry(root *file, opts Options, size, free int64) (geometry, bool) {
	if size/opts.SectorSize > maxSectors {
		return geometry{}, false
	}
	for _, kind := range []Type{FAT32, FAT16, FAT12} {
		if opts.Type != Auto && opts.Type != kind {
			continue
		}
		least, most := kind.clusterRange()
		for _, clusterSize := range clusterSizes(size, opts.SectorSize) {
			g := divide(kind, size, opts.SectorSize, clusterSize, root.listingSize())
			if g.clusters >= least && g.clusters <= most && g.rootSize < maxDirEntries*entrySize &&
				g.clustersFor(root)+bytesize.CeilDiv(free, clusterSize) <= g.clusters {
				return g, true
			}
		}
	}
	return geometry{}, false
}

// clusterSizes lists cluster sizes, best first: 4 KiB or what keeps the FAT
// under 8 MiB, then the smaller ones, then the larger.
func clusterSizes(size, sectorSize int64) []int64 {
	best := int64(4096)
	for best < maxClusterSize && size/best > 2<<20 {
		best *= 2
	}
	var sizes []int64
	for s := best; s >= sectorSize; s /= 2 {
		sizes = append(sizes, s)
	}
	for s := 2 * best; s <= maxClusterSize; s *= 2 {
		sizes = append(sizes, s)
	}
	return sizes
}

// divide keeps every region a whole number of clusters, so that data is aligned.
func divide(kind Type, size, sectorSize, clusterSize, rootListing int64) geometry {
	const usualRootSize, reservedSectors32 = 512 * entrySize, 32
	g := geometry{kind: kind, sectorSize: sectorSize, clusterSize: clusterSize, reserved: clusterSize}
	if kind == FAT32 {
		g.reserved = bytesize.RoundUp(reservedSectors32*sectorSize, clusterSize)
	} else {
		g.rootSize = bytesize.RoundUp(max(rootListing, usualRootSize), clusterSize)
	}
	rest := max(0, size-g.reserved-g.rootSize)
	g.fatSize = bytesize.RoundUp(bytesize.CeilDiv((rest/clusterSize+firstCluster)*int64(kind), 8), clusterSize)
	g.clusters = (rest - fatCount*g.fatSize) / clusterSize
	return g
}

func (g geometry) clustersFor(root *file) int64 {
	n := root.clusters(g.clusterSize)
	if g.kind != FAT32 {
		n -= bytesize.CeilDiv(root.listingSize(), g.clusterSize)
	}
	return n
}
