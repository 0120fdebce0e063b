package qcow2

import (
	"bufio"
	"context"
	"io"
	"os"

	"github.com/klauspost/compress/flate"

	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// deflateWindow is the one that QEMU sets up to unpack a cluster.
const deflateWindow = 4096

// A packedCluster is a cluster of the disk, and where the image has it. That is empty if it did not compress.
type packedCluster struct {
	at     int64
	stored tree.Range
}

// WriteCompressed writes an image of a disk to an empty file, with deflate, which every reader has.
// The compressed clusters come first, with no gaps. The tables and the other clusters follow.
func WriteCompressed(ctx context.Context, f *os.File, disk *layout.Image, meter layout.Meter) error {
	p := newPlanner(disk)
	clusters, err := p.writeClusters(ctx, f, meter)
	if err != nil {
		return err
	}
	tailAt := p.end()
	for _, c := range clusters {
		if c.stored.Length == 0 {
			p.store(c.at)
		} else {
			be.PutUint64(p.entry(c.at), compressedEntry(c.stored))
		}
	}
	h := p.finish()
	tail := layout.New(p.end() - tailAt)
	tail.Copy(0, p.body, tree.Range{Offset: tailAt, Length: tail.Size()})

	if err := f.Truncate(p.end()); err != nil {
		return err
	}
	if _, err := f.WriteAt(h, 0); err != nil {
		return err
	}
	if _, err := f.WriteAt(p.l1, clusterSize); err != nil {
		return err
	}
	return tail.Write(ctx, io.NewOffsetWriter(f, tailAt), nil)
}

// writeClusters writes the clusters that compress, and returns all that have data.
func (p *planner) writeClusters(ctx context.Context, f *os.File, meter layout.Meter) (clusters []packedCluster, err error) {
	create := func() (*flate.Writer, error) { return flate.NewWriterWindow(nil, deflateWindow) }
	deflate := compression.PackWith(create, (*flate.Writer).Close)
	// The disk may end inside its last cluster, which must still unpack to a whole one.
	pack := func(dst, src []byte) ([]byte, error) {
		return deflate(dst, append(src, make([]byte, clusterSize-len(src))...))
	}
	next := p.end()
	out := bufio.NewWriterSize(io.NewOffsetWriter(f, next), 8*clusterSize)
	err = compression.Parts{Size: clusterSize, Pack: pack, Meter: meter}.Data(ctx, p.disk, func(part compression.Part) error {
		if len(part.Packed) >= clusterSize {
			clusters = append(clusters, packedCluster{at: part.Offset})
			return nil
		}
		stored := tree.Range{Offset: next, Length: int64(len(part.Packed))}
		clusters = append(clusters, packedCluster{part.Offset, stored})
		p.reference(stored)
		next = stored.End()
		_, err := out.Write(part.Packed)
		return err
	})
	if err != nil {
		return nil, err
	}
	return clusters, out.Flush()
}

// reference counts a compressed cluster as a user of each cluster of the image that it touches.
func (p *planner) reference(stored tree.Range) {
	for i := stored.Offset / clusterSize; i*clusterSize < stored.End(); i++ {
		if i == int64(len(p.refcounts)) {
			p.refcounts = append(p.refcounts, 0)
		}
		p.refcounts[i]++
	}
}

// compressedEntry returns an L2 entry. Above the offset it has the number of sectors that are touched after the first.
func compressedEntry(stored tree.Range) uint64 {
	const offsetBits = 62 - (clusterBits - 8)
	moreSectors := (stored.End()-1)/sectorSize - stored.Offset/sectorSize
	return entryCompressed | uint64(moreSectors)<<offsetBits | uint64(stored.Offset)
}
