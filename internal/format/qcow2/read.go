package qcow2

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/zstd"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/blockmap"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

const (
	sectorSize = 512
	// An extended L2 entry is followed by a bitmap.
	// Its low half has the subclusters that are allocated, and its high half those that are zero.
	subclusters       = 32
	extendedEntrySize = 2 * pointerSize
)

// Read returns the disk in an image. What the image does not hold comes from
// backing, which may be nil. A backing file that the image names is never opened.
func Read(c, backing tree.Content) (*layout.Image, error) {
	if err := Check(c); err != nil {
		return nil, err
	}
	h := headerOf(c)
	switch unknown := h.Incompatible &^ knownFeatures; {
	case h.Incompatible&featureCorrupt != 0:
		return nil, errors.New("QEMU has marked it as corrupt; qemu-img check -r all may mend it")
	case unknown != 0:
		return nil, fmt.Errorf("it has the unknown qcow2 features %#x; make a plain copy with qemu-img convert", unknown)
	case backing == nil && BackingFile(c) != "":
		return nil, errors.New("it has a backing file that only QEMU can open; make a plain copy with qemu-img convert")
	case backing == nil:
		backing = tree.Bytes{}
	}
	r := &reader{Map: blockmap.New(decode.NewSource(c), h.Size), header: h, backing: backing}
	r.readTables()
	return r.Disk()
}

type reader struct {
	*blockmap.Map
	header  header
	backing tree.Content
	// done is how much of the disk has been mapped.
	done int64
}

func (r *reader) readTables() {
	entrySize, cluster := int64(pointerSize), r.header.clusterSize()
	if r.header.Incompatible&featureExtendedL2 != 0 {
		entrySize = extendedEntrySize
	}
	span := cluster / entrySize * cluster
	tables := bytesize.CeilDiv(r.header.Size, span)
	if tables > int64(r.header.L1Size) {
		r.Damaged("its L1 table is too small for its disk")
	}
	l1 := r.At(r.header.L1Offset, tables*pointerSize)
	for i := int64(0); i < tables && r.Err == nil; i++ {
		offset := int64(be.Uint64(l1[i*pointerSize:]) & entryOffset)
		if offset == 0 {
			continue
		}
		l2 := r.At(offset, cluster)
		for at := i * span; len(l2) > 0 && at < r.header.Size; at += cluster {
			r.readEntry(at, l2[:entrySize])
			l2 = l2[entrySize:]
		}
	}
	r.advance(tree.Range{Offset: r.header.Size})
}

// advance takes a range for the image's own, and leaves all that was skipped before it to the backing file.
func (r *reader) advance(own tree.Range) {
	r.Inherited(&r.backing, tree.Range{Offset: r.done, Length: own.Offset - r.done})
	r.done = own.End()
}

// readEntry maps the cluster at an offset of the disk.
func (r *reader) readEntry(at int64, raw []byte) {
	entry := be.Uint64(raw) &^ entryCopied
	cluster, stored := tree.Range{Offset: at, Length: r.header.clusterSize()}, int64(entry&entryOffset)
	switch {
	case entry&entryCompressed != 0:
		r.mapCompressed(cluster, entry&^entryCompressed)
	case len(raw) == extendedEntrySize:
		r.mapSubclusters(cluster, stored, be.Uint64(raw[pointerSize:]))
	case entry&entryZero != 0:
		r.advance(cluster)
	case stored != 0:
		r.mapStored(cluster, stored)
	}
}

func (r *reader) mapSubclusters(cluster tree.Range, stored int64, bitmap uint64) {
	allocated, zero := uint32(bitmap), uint32(bitmap>>subclusters)
	if allocated&zero != 0 || allocated != 0 && stored == 0 {
		r.Damaged("the bitmap of a cluster makes no sense")
	}
	size := cluster.Length / subclusters
	for i := int64(0); (allocated|zero)>>i != 0; i++ {
		subcluster := tree.Range{Offset: cluster.Offset + i*size, Length: size}
		if allocated>>i&1 != 0 {
			r.mapStored(subcluster, stored+i*size)
		} else if zero>>i&1 != 0 {
			r.advance(subcluster)
		}
	}
}

func (r *reader) mapStored(part tree.Range, stored int64) {
	r.advance(part)
	// QEMU need not write the end of the file's last cluster.
	cluster := r.header.clusterSize()
	if stored/cluster == (r.Size()-1)/cluster {
		part.Length = min(part.Length, r.Size()-stored)
	}
	r.Stored(part.Offset, tree.Range{Offset: stored, Length: part.Length})
}

// mapCompressed takes a descriptor, which has an offset, and above that the number of further sectors that the data reaches into.
func (r *reader) mapCompressed(cluster tree.Range, descriptor uint64) {
	const descriptorBits = 62
	offsetBits := descriptorBits - (r.header.ClusterBits - 8)
	start, moreSectors := int64(descriptor&(1<<offsetBits-1)), int64(descriptor>>offsetBits)
	end := min((start/sectorSize+moreSectors+1)*sectorSize, r.Size())

	unpack := unpackDeflate
	if r.header.Incompatible&featureCompression != 0 {
		unpack = unpackZstd
	}
	r.advance(cluster)
	r.Compressed(cluster, tree.Range{Offset: start, Length: end - start}, unpack)
}

func unpackDeflate(plain, packed []byte) error {
	_, err := io.ReadFull(flate.NewReader(bytes.NewReader(packed)), plain)
	return err
}

// zstdDecoders start no goroutines, so they need not be closed.
var zstdDecoders = sync.Pool{New: func() any {
	const maxWindow = 32 * bytesize.MiB
	d, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow)) // the options are valid
	return d
}}

func unpackZstd(plain, packed []byte) error {
	d := zstdDecoders.Get().(*zstd.Decoder)
	defer zstdDecoders.Put(d)
	if err := d.Reset(bytes.NewReader(packed)); err != nil {
		return err
	}
	_, err := io.ReadFull(d, plain)
	return err
}
