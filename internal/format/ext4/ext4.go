// Package ext4 plans an ext4 filesystem that holds a tree, and reads ext2, ext3 and ext4.
//
// A plan is what mke2fs would make with 4 KiB blocks, less the resize
// inode: Linux grows such a filesystem by switching to meta_bg. All groups'
// bitmaps and inode tables come first, then the journal, then the files.
package ext4

import (
	"fmt"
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
	Free  int64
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
	size := opts.Size
	if size == 0 {
		free := bytesize.CeilDiv(opts.Free, blockSize)
		if free == 0 {
			free = max(inv.dataBlocks/10, 2*bytesize.MiB/blockSize)
		}
		size = inv.fit(minJournaled*blockSize, free)
	}
	if size > maxBlocks*blockSize {
		return nil, fmt.Errorf("size is %s; the limit for ext4 is just under 16 TiB", bytesize.Format(size))
	}
	p := inv.place(size)
	if p.free() < 0 {
		short := &bytesize.ShortError{Need: inv.fit(size, 0), Have: size}
		if tables := p.groups * p.tableBlocks() * blockSize; tables > size/2 {
			return nil, fmt.Errorf("%w: %d inodes are needed and there is room for %d", short, len(inv.inodes), p.inodeRoom(inv))
		}
		return nil, short
	}
	w := writer{placement: p, inventory: inv, opts: opts, image: layout.New(size)}
	w.write()
	return w.image, nil
}

// fit returns the first size from size up, in whole MiB, that leaves free blocks.
// It steps, as the journal and the tables grow with the filesystem.
func (inv *inventory) fit(size, free int64) int64 {
	size = max(size, (inv.dataBlocks+free)*blockSize)
	for {
		size = bytesize.RoundUp(size, bytesize.MiB)
		if size > maxBlocks*blockSize {
			return size
		}
		short := free - inv.place(size).free()
		if short <= 0 {
			return size
		}
		size += short * blockSize
	}
}
