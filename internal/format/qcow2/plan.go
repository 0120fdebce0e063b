package qcow2

import (
	"encoding/binary"
	"slices"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// Plan lays out an image of a disk, with clusters only where the disk has
// pieces. It names no backing file: QEMU can be given one when it opens the image.
func Plan(disk *layout.Image) *layout.Image {
	p := newPlanner(disk)
	for _, r := range disk.Planned(clusterSize) {
		for at := r.Offset; at < r.End(); at += clusterSize {
			p.store(at)
		}
	}
	h := p.finish()
	image := layout.New(p.end())
	image.Copy(0, p.body, tree.Range{Length: p.end()})
	image.Put(0, h)
	image.Put(clusterSize, p.l1)
	return image
}

// A planner adds clusters to the end of an image, whose first ones are for the header and the L1 table.
type planner struct {
	disk      *layout.Image
	body      *layout.Image // at the offsets of the image
	l1, l2    []byte        // l2 is the latest table
	refcounts []uint16      // of each cluster so far
}

func newPlanner(disk *layout.Image) *planner {
	p := &planner{disk: disk, body: layout.New(1 << 62), l1: make([]byte, bytesize.CeilDiv(disk.Size(), l2Span)*pointerSize)}
	p.allocate(1 + bytesize.CeilDiv(int64(len(p.l1)), clusterSize))
	return p
}

func (p *planner) end() int64 { return int64(len(p.refcounts)) * clusterSize }

// allocate returns the offset of some new clusters.
func (p *planner) allocate(clusters int64) int64 {
	offset := p.end()
	p.refcounts = append(p.refcounts, slices.Repeat([]uint16{1}, int(clusters))...)
	return offset
}

// entry returns the L2 entry for the cluster at an offset of the disk. The offsets must come in order.
func (p *planner) entry(at int64) []byte {
	if l1Entry := p.l1[at/l2Span*pointerSize:]; be.Uint64(l1Entry) == 0 {
		offset := p.allocate(1)
		p.l2 = make([]byte, clusterSize)
		p.body.Put(offset, p.l2)
		be.PutUint64(l1Entry, uint64(offset)|entryCopied)
	}
	return p.l2[at%l2Span/clusterSize*pointerSize:]
}

// store adds the cluster at an offset of the disk, as it is.
func (p *planner) store(at int64) {
	entry := p.entry(at)
	offset := p.allocate(1)
	be.PutUint64(entry, uint64(offset)|entryCopied)
	p.body.Copy(offset, p.disk, tree.Range{Offset: at, Length: clusterSize})
}

// finish adds the reference counts, which count their own clusters too, and returns the header.
func (p *planner) finish() []byte {
	var blocks, tableClusters, total int64
	for used := int64(len(p.refcounts)); total != used+blocks+tableClusters; {
		total = used + blocks + tableClusters
		blocks = bytesize.CeilDiv(total, refcountsPerBlock)
		tableClusters = bytesize.CeilDiv(blocks*pointerSize, clusterSize)
	}
	blocksAt := p.allocate(blocks)
	tableAt := p.allocate(tableClusters)
	var table []byte
	for i := range blocks {
		table = be.AppendUint64(table, uint64(blocksAt+i*clusterSize))
	}
	counts, _ := binary.Append(nil, be, p.refcounts) // these types have a size
	p.body.Put(blocksAt, counts)
	p.body.Put(tableAt, table)

	h, _ := binary.Append(nil, be, header{
		Magic: magic, Version: 3, Length: uint32(binary.Size(header{})),
		ClusterBits: clusterBits, Size: p.disk.Size(), L1Size: uint32(len(p.l1) / pointerSize), L1Offset: clusterSize,
		RefcountTableOffset: tableAt, RefcountTableClusters: uint32(tableClusters), RefcountOrder: refcountOrder,
	})
	return h
}
