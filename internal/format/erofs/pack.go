package erofs

import (
	"context"
	"io"
	"os"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/ordered"
	"github.com/bootproof/bootproof/internal/tree"
)

const (
	// segmentSize is how much of a file one core compresses at a time. No extent crosses into the next segment.
	segmentSize = 512 << 10
	// A file with less than one part in sparseRatio of data is smaller with its holes than compressed.
	sparseRatio = 32
)

// WriteLZ4 writes the filesystem to an empty file, with the files compressed that are smaller so.
// As with mkfs.erofs -zlz4, each block unpacks by itself, which Linux reads from 5.4 on.
// Those blocks follow the superblock. Then comes all that Plan lays out.
func WriteLZ4(ctx context.Context, f *os.File, t *tree.Tree, opts Options) error {
	p, err := newPlanner(t, opts)
	if err != nil {
		return err
	}
	segments, err := segmentsOf(t)
	if err != nil {
		return err
	}
	w := packWriter{out: f, next: 1, indexes: map[*tree.Node]packedFile{}}
	err = ordered.Each(ctx, len(segments), func(i int, s *packedSegment) error {
		return s.pack(segments[i])
	}, func(i int, s *packedSegment) error {
		return w.add(segments[i], s)
	})
	if err != nil {
		return err
	}

	p.packed, p.firstBlock = w.indexes, w.next
	p.super.Incompat |= incompatZeroPadding
	p.end = slotSize // programs skip a directory's entry if its inode has the number 0
	rest, err := p.plan(t)
	if err != nil {
		return err
	}
	// The first cut drops the blocks of a last file that was not worth compressing.
	for _, size := range []int64{w.next * blockSize, w.next*blockSize + rest.Size()} {
		if err := f.Truncate(size); err != nil {
			return err
		}
	}
	if _, err := f.WriteAt(p.super.encode(), superblockOffset); err != nil {
		return err
	}
	return rest.Write(ctx, io.NewOffsetWriter(f, w.next*blockSize), nil)
}

// A segment is a part of a file.
type segment struct {
	file *tree.Node
	tree.Range
}

// segmentsOf divides the files that compression could make smaller.
func segmentsOf(t *tree.Tree) (segments []segment, err error) {
	seen := map[*tree.Node]bool{}
	for _, n := range t.All() {
		if n.Kind != tree.File || n.Content.Size() <= blockSize || seen[n] {
			continue
		}
		seen[n] = true
		ranges, err := tree.DataRanges(n.Content)
		if err != nil {
			return nil, err
		}
		var data int64
		for _, r := range ranges {
			data += r.Length
		}
		size := n.Content.Size()
		if data < size/sparseRatio {
			continue
		}
		for at := int64(0); at < size; at += segmentSize {
			segments = append(segments, segment{n, tree.Range{Offset: at, Length: min(segmentSize, size-at)}})
		}
	}
	return segments, nil
}

// A packedSegment is a segment's extents, each of which takes one block.
type packedSegment struct {
	heads  []head // without their blocks' numbers
	blocks []byte

	encoder lz4Encoder
	in      [segmentSize]byte
}

// pack gives each extent but the last at least a block's worth of input. So no two start in one logical cluster.
func (s *packedSegment) pack(from segment) error {
	in := s.in[:from.Length]
	if err := from.file.Content.Fill(in, from.Offset); err != nil {
		return err
	}
	clear(s.encoder.seen[:])
	s.heads, s.blocks = s.heads[:0], s.blocks[:0]
	for start := 0; start < len(in); {
		h := head{kind: clusterHead1, at: from.Offset + int64(start)}
		packed, end := s.encoder.fill(in, start)
		if end-start > blockSize {
			s.blocks = append(append(s.blocks, make([]byte, blockSize-len(packed))...), packed...)
		} else {
			h.kind, end = clusterPlain, min(start+blockSize, len(in))
			s.blocks = append(append(s.blocks, in[start:end]...), make([]byte, start+blockSize-end)...)
		}
		s.heads, start = append(s.heads, h), end
	}
	return nil
}

// A packedFile is what an inode needs to know of its compressed content.
type packedFile struct {
	index  []byte // from the map header on
	blocks int64
}

// A packWriter writes the segments, which come in order.
type packWriter struct {
	out     io.WriterAt
	next    int64  // the first block after those of the files that are done
	heads   []head // of the file so far
	indexes map[*tree.Node]packedFile
}

func (w *packWriter) add(from segment, s *packedSegment) error {
	first := w.next + int64(len(w.heads))
	for i, h := range s.heads {
		h.block = first + int64(i)
		w.heads = append(w.heads, h)
	}
	size := from.file.Content.Size()
	if from.End() == size {
		heads := w.heads
		w.heads = nil
		file := packedFile{index: encodeIndex(heads, size), blocks: int64(len(heads))}
		if file.blocks*blockSize+int64(len(file.index)) >= size {
			return nil // it stays as it is, and the next file gets these blocks
		}
		w.indexes[from.file] = file
		w.next += file.blocks
	}
	_, err := w.out.WriteAt(s.blocks, first*blockSize)
	return err
}

// encodeIndex returns a map header, whose zeros ask for lz4 and clusters of one block, and the index that readFullIndex reads.
func encodeIndex(heads []head, size int64) []byte {
	clusters := bytesize.CeilDiv(size, blockSize)
	index := make([]byte, mapHeaderSize+fullIndexReserved, mapHeaderSize+fullIndexReserved+clusters*fullEntrySize)
	entry := func(kind int, offset int64, union uint32) {
		index = le.AppendUint32(le.AppendUint16(le.AppendUint16(index, uint16(kind)), uint16(offset%blockSize)), union)
	}
	for i, h := range heads {
		end := size
		if i+1 < len(heads) {
			end = heads[i+1].at
		}
		entry(h.kind, h.at, uint32(h.block))
		// The clusters in between say how far it is back to this head, and on to the next.
		first, next := h.at/blockSize, end/blockSize
		for cluster := first + 1; cluster < next; cluster++ {
			entry(clusterNonHead, h.at, uint32(cluster-first)|uint32(next-cluster)<<16)
		}
	}
	// If the last extent reaches into a last cluster that is not whole, a head with no data marks its end.
	if len(index) < cap(index) {
		entry(clusterPlain, size, 0)
	}
	return index
}
