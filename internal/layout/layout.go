// Package layout separates planning an image from writing it. A format's
// planner says which bytes go where; Write then puts each byte in place once,
// in parallel, and leaves the rest of the file as holes.
package layout

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/bootproof/bootproof/internal/tree"
)

const (
	// batchSize is the most that one write carries. Many small files share a write.
	batchSize = 512 << 10
	// maxGap is the longest run of zeros that is written rather than skipped.
	maxGap = 4 << 10
	// maxWriters is where more writers stop helping: they share one file.
	maxWriters = 8
)

// An Image is a planned file. What no piece covers is zero.
type Image struct {
	size   int64
	pieces []piece
	err    error // the first piece that missed its window
}

type piece struct {
	at      int64
	content tree.Content
	tree.Range
}

func (p piece) end() int64 { return p.at + p.Length }

// New returns an image of size zeros.
func New(size int64) *Image { return &Image{size: size} }

// Of returns an image of c that keeps its holes.
func Of(c tree.Content) (*Image, error) {
	ranges, err := tree.DataRanges(c)
	m := New(c.Size())
	for _, r := range ranges {
		m.Copy(r.Offset, c, r)
	}
	return m, err
}

// Size returns the image's size in bytes.
func (m *Image) Size() int64 { return m.size }

// Put plans data at an offset. The caller must not change data afterwards.
func (m *Image) Put(at int64, data []byte) {
	m.Copy(at, tree.Bytes(data), tree.Range{Length: int64(len(data))})
}

// Copy plans a part of c at an offset.
func (m *Image) Copy(at int64, c tree.Content, part tree.Range) {
	if m.err == nil && (at < 0 || at+part.Length > m.size) {
		m.err = fmt.Errorf("internal error: %d bytes at %d lie outside an image of %d", part.Length, at, m.size)
	}
	if part.Length > 0 {
		m.pieces = append(m.pieces, piece{at, c, part})
	}
}

// Embed plans all of inner at an offset. Nothing of inner can land outside that window.
func (m *Image) Embed(at int64, inner *Image) {
	m.err = cmp.Or(m.err, inner.err)
	for _, p := range inner.pieces {
		m.Copy(at+p.at, p.content, p.Range)
	}
}

// Write writes the image to w, which must already read as Size zeros.
// A plan with stray or overlapping pieces writes nothing.
func (m *Image) Write(ctx context.Context, w io.WriterAt) error {
	batches, err := m.batches()
	if err != nil {
		return err
	}
	group, writing := errgroup.WithContext(ctx)
	group.SetLimit(min(runtime.GOMAXPROCS(0), maxWriters))
	for _, batch := range batches {
		if writing.Err() != nil {
			break
		}
		group.Go(func() error { return writeBatch(w, batch) })
	}
	return cmp.Or(group.Wait(), ctx.Err())
}

// batches cuts and groups the pieces into runs that each take one write.
func (m *Image) batches() ([][]piece, error) {
	if m.err != nil {
		return nil, m.err
	}
	slices.SortFunc(m.pieces, func(a, b piece) int { return cmp.Compare(a.at, b.at) })
	var batches [][]piece
	var end, limit int64
	for _, p := range m.pieces {
		if p.at < end {
			return nil, fmt.Errorf("internal error: two pieces of an image overlap at %d", p.at)
		}
		for p.Length > 0 {
			if p.at >= limit || p.at-end > maxGap {
				batches = append(batches, nil)
				limit = (p.at/batchSize + 1) * batchSize
			}
			head := p
			head.Length = min(p.Length, limit-p.at)
			batches[len(batches)-1] = append(batches[len(batches)-1], head)
			end = head.end()
			p.at, p.Offset, p.Length = end, p.Offset+head.Length, p.Length-head.Length
		}
	}
	return batches, nil
}

var buffers = sync.Pool{New: func() any { return new([batchSize]byte) }}

func writeBatch(w io.WriterAt, batch []piece) error {
	buf := buffers.Get().(*[batchSize]byte)
	defer buffers.Put(buf)
	start, filled := batch[0].at, int64(0)
	for _, p := range batch {
		clear(buf[filled : p.at-start])
		filled = p.end() - start
		if err := tree.ReadFull(p.content, buf[p.at-start:filled], p.Offset); err != nil {
			return err
		}
	}
	_, err := w.WriteAt(buf[:filled], start)
	return err
}
