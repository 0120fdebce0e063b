// Package ext4 plans an ext4 filesystem that holds a tree, and reads ext2, ext3 and ext4.
//
// A plan is what mke2fs would make with 4 KiB blocks, less the resize
// inode: Linux grows such a filesystem by switching to meta_bg. All groups'
// bitmaps and inode tables come first, then the journal, then the files.
package ext4

import (
	"fmt"
	"math"
	"time"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// Options describe the filesystem around the tree.
type Options struct {
	// Size is the size in bytes. Zero means whole MiB that hold the tree and Free.
	Size int64
	// Free is the space left for the running system when Size is zero.
	// Zero means a tenth of the content, and at least 2 MiB.
	Free int64
	// Inodes is the least number of inodes. Zero means one for each 16 KiB, or the tree's and a fifth more.
	Inodes int64
	// ReservedPercent and ReservedSize are two ways to say how much only root may fill. Free comes on top of that.
	ReservedPercent float64
	ReservedSize    int64

	Label string
	// UUID also seeds the checksums and the directory hashes.
	UUID uuid.UUID
	// Time is given to every file and to the filesystem.
	Time time.Time
}

// Plan lays out the filesystem. It reads files only to find their holes.
func Plan(t *tree.Tree, opts Options) (*layout.Image, error) {
	if len(opts.Label) > maxLabel {
		return nil, fmt.Errorf("label %q has %d bytes; ext4 allows %d", opts.Label, len(opts.Label), maxLabel)
	}
	inv, err := takeInventory(t, opts.UUID)
	if err != nil {
		return nil, err
	}
	if needed := int64(len(inv.inodes)); opts.Inodes != 0 && opts.Inodes < needed {
		return nil, fmt.Errorf("%d inodes are needed, and inodes is %d", needed, opts.Inodes)
	}
	inv.wantedInodes = opts.Inodes
	size := opts.Size
	if size == 0 {
		free := bytesize.CeilDiv(opts.Free, blockSize)
		if free == 0 {
			free = max(inv.dataBlocks/10, 2*bytesize.MiB/blockSize)
		}
		least := max(minJournaled*blockSize, 2*opts.ReservedSize)
		size = inv.fit(least, func(blocks int64) int64 { return free + opts.reservedBlocks(blocks) })
	}
	if size > maxBlocks*blockSize {
		return nil, fmt.Errorf("size is %s; the limit for ext4 is just under 16 TiB", bytesize.Format(size))
	}
	p := inv.place(size)
	if p.free() < 0 {
		short := &bytesize.ShortError{Need: inv.fit(size, func(int64) int64 { return 0 }), Have: size}
		if opts.Inodes != 0 {
			return nil, fmt.Errorf("%w, with %d inodes of %d bytes", short, opts.Inodes, inodeSize)
		}
		if tables := p.groups * p.tableBlocks() * blockSize; tables > size/2 {
			return nil, fmt.Errorf("%w: %d inodes are needed and there is room for %d", short, len(inv.inodes), p.inodeRoom(inv))
		}
		return nil, short
	}
	if p.groups*p.inodesPerGroup > math.MaxUint32 {
		return nil, fmt.Errorf("inodes is %d, which in whole groups is more than ext4 can number", opts.Inodes)
	}
	if opts.ReservedSize > size/2 {
		return nil, fmt.Errorf("reserved is %s, which is over half of the size, %s",
			bytesize.Format(opts.ReservedSize), bytesize.Format(size))
	}
	w := writer{placement: p, inventory: inv, opts: opts, image: layout.New(size)}
	w.write()
	return w.image, nil
}

// reservedBlocks returns how many of a filesystem's blocks only root may fill. e2fsck allows half.
func (o Options) reservedBlocks(blocks int64) int64 {
	reserved := max(int64(o.ReservedPercent*float64(blocks)/100), bytesize.CeilDiv(o.ReservedSize, blockSize))
	return min(reserved, blocks/2)
}

// fit returns the first size from size up, in whole MiB, that leaves as many blocks free as one of that many blocks should.
// It steps, as the journal and the tables grow with the filesystem.
func (inv *inventory) fit(size int64, free func(blocks int64) int64) int64 {
	size = max(size, (inv.dataBlocks+free(0))*blockSize)
	for {
		size = bytesize.RoundUp(size, bytesize.MiB)
		if size > maxBlocks*blockSize {
			return size
		}
		short := free(size/blockSize) - inv.place(size).free()
		if short <= 0 {
			return size
		}
		size += short * blockSize
	}
}
