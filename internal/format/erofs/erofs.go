// Package erofs writes an EROFS, plain or with lz4, and reads one.
//
// The inodes come first, each with its xattrs and the tail of its data, then
// the files' whole blocks. A file with holes is a map of chunks, which Linux reads from 5.15 on.
package erofs

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"time"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// Options describe the filesystem around the tree.
type Options struct {
	Label string
	UUID  uuid.UUID
	// Time is given to every file and to the filesystem.
	Time time.Time
}

// Plan lays out the filesystem, less the xattrs that the format does not hold. It reads files only to find their holes.
func Plan(t *tree.Tree, opts Options) (*layout.Image, error) {
	p, err := newPlanner(t, opts)
	if err != nil {
		return nil, err
	}
	p.end = blockSize // the superblock's checksum covers all of its block, so nothing else goes there
	image, err := p.plan(t)
	if err != nil {
		return nil, err
	}
	image.Put(superblockOffset, p.super.encode())
	return image, nil
}

func newPlanner(t *tree.Tree, opts Options) (*planner, error) {
	super := superblock{
		Magic: [4]byte([]byte(magic)), Compat: compatChecksum | compatMtime, BlockBits: blockBits, UUID: opts.UUID, Time: opts.Time.Unix(),
	}
	if copy(super.Label[:len(super.Label)-1], opts.Label) < len(opts.Label) {
		return nil, fmt.Errorf("label %q has %d bytes; erofs allows %d", opts.Label, len(opts.Label), len(super.Label)-1)
	}
	return &planner{super: super, time: super.Time, links: t.Links(), byNode: map[*tree.Node]*inode{}}, nil
}

// plan returns the filesystem from firstBlock on, and completes the superblock.
func (p *planner) plan(t *tree.Tree) (*layout.Image, error) {
	if err := p.add("/", t.Root, t.Root); err != nil {
		return nil, err
	}
	blocks := p.firstBlock + bytesize.CeilDiv(p.end, blockSize)
	for _, in := range p.inodes {
		in.block = blocks
		for _, r := range in.data {
			blocks += bytesize.CeilDiv(r.Length, blockSize)
		}
		if in.layout == chunkBased {
			p.super.Incompat |= incompatChunkedFile
		}
	}
	if blocks >= nullBlock {
		return nil, fmt.Errorf("the content needs %s; the limit for erofs is just under 16 TiB", bytesize.Format(blocks*blockSize))
	}

	image := layout.New((blocks - p.firstBlock) * blockSize)
	for i, in := range p.inodes {
		p.write(image, in, uint32(i+1))
	}
	p.super.MetaBlock, p.super.Root = uint32(p.firstBlock), uint16(p.inodes[0].at/slotSize)
	p.super.Inodes, p.super.Blocks = int64(len(p.inodes)), uint32(blocks)
	return image, nil
}

// encode returns the superblock with its checksum, and the rest of its block.
func (s superblock) encode() []byte {
	raw := make([]byte, blockSize-superblockOffset)
	_, _ = binary.Encode(raw, le, s) // it fits
	le.PutUint32(raw[len(magic):], ^crc32.Checksum(raw, crc32.MakeTable(crc32.Castagnoli)))
	return raw
}
