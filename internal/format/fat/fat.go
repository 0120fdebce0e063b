// Package fat plans and reads FAT12, FAT16 and FAT32 filesystems, with long names.
//
// FAT has no owners, modes or xattrs, so those are dropped, and a hard link
// becomes a copy. Every file is one run of clusters.
package fat

import (
	"cmp"
	"fmt"
	"time"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// Type is the width of a FAT's entries in bits.
type Type int

// The types. Readers tell them apart by the number of clusters alone.
const (
	Auto  Type = 0 // the widest that the size allows
	FAT12 Type = 12
	FAT16 Type = 16
	FAT32 Type = 32
)

// Options describe the filesystem around the tree.
type Options struct {
	// Size is the size in bytes. Zero means whole MiB that hold the tree and Free.
	Size int64
	// Free is the space left for the running system when Size is zero.
	// Zero means a tenth of the content, and at least 1 MiB.
	Free int64
	Type Type
	// SectorSize is that of the disk. Zero means 512.
	SectorSize int64
	// Offset is where the filesystem starts on its disk, in bytes.
	Offset int64
	Label  string
	Serial uint32
	// Time is given to every file, within FAT's years of 1980 to 2107.
	Time time.Time
}

// Plan lays out the filesystem and returns it with the type that it has.
func Plan(t *tree.Tree, opts Options) (*layout.Image, Type, error) {
	opts.SectorSize = cmp.Or(opts.SectorSize, 512)
	label, err := volumeLabel(opts.Label)
	if err != nil {
		return nil, 0, err
	}
	root, err := newDirectory("/", []*tree.Node{t.Root})
	if err != nil {
		return nil, 0, err
	}
	size := opts.Size
	if size == 0 {
		free := cmp.Or(opts.Free, max(root.clusters(1)/10, bytesize.MiB))
		if size = smallestSize(root, opts, 0, free); size == 0 {
			return nil, 0, tooMuch(opts.Type)
		}
	}
	g, ok := chooseGeometry(root, opts, size, 0)
	if !ok {
		return nil, 0, explainMisfit(root, opts)
	}
	w := writer{geometry: g, opts: opts, label: label, image: layout.New(size)}
	return w.image, g.kind, w.write(root)
}

// smallestSize returns the first workable size above floor in whole MiB, or 0.
func smallestSize(root *file, opts Options, floor, free int64) int64 {
	size := bytesize.RoundUp(max(floor+1, root.clusters(1)+free), bytesize.MiB)
	for size <= largestSize(opts) {
		if _, ok := chooseGeometry(root, opts, size, free); ok {
			return size
		}
		size += bytesize.RoundUp(size/1024, bytesize.MiB)
	}
	return 0
}

func largestSize(opts Options) int64 {
	_, most := cmp.Or(opts.Type, FAT32).clusterRange()
	return min(most*maxClusterSize, maxSectors*opts.SectorSize)
}

func explainMisfit(root *file, opts Options) error {
	need := smallestSize(root, opts, opts.Size, 0)
	_, typeFits := chooseGeometry(&file{}, opts, opts.Size, 0)
	switch size := bytesize.Format(opts.Size); {
	case opts.Size > largestSize(opts):
		return fmt.Errorf("size is %s; FAT%d ends at %s", size, cmp.Or(opts.Type, FAT32), bytesize.Format(largestSize(opts)))
	case need == 0:
		return tooMuch(opts.Type)
	case opts.Type != Auto && !typeFits:
		least, _ := opts.Type.clusterRange()
		return fmt.Errorf(`FAT%d has at least %d clusters, which with %d-byte sectors takes %s; size is %s; raise it or use format = "fat"`,
			opts.Type, least, opts.SectorSize, bytesize.Format(need), size)
	}
	return &bytesize.ShortError{Need: need, Have: opts.Size}
}

func tooMuch(t Type) error {
	return fmt.Errorf("the content is more than FAT%d can hold", cmp.Or(t, FAT32))
}
