// Package layout separates planning an image from writing it. A format's
// planner says which bytes go where; Write then puts each byte in place once,
// in parallel, and leaves the rest of the file as holes.
//
// A plan is also content, so one image can hold another that was never written.
package layout

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"sort"
	"sync"

	"github.com/bootproof/bootproof/internal/tree"
)

// An Image is a planned file. What no piece covers is zero. Once it has been read or written, it must not change.
type Image struct {
	size   int64
	pieces []piece
	unused []tree.Range
	err    error // the first piece that is out of place
	sorted sync.Once
	final  bool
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
	if m, ok := c.(*Image); ok {
		return m, nil
	}
	ranges, err := tree.DataRanges(c)
	m := New(c.Size())
	for _, r := range ranges {
		m.Copy(r.Offset, c, r)
	}
	return m, err
}

// Padded returns c followed by zeros up to size.
func Padded(c tree.Content, size int64) *Image {
	m := New(size)
	m.Copy(0, c, tree.Whole(c))
	return m
}

// Size returns the image's size in bytes.
func (m *Image) Size() int64 { return m.size }

// Put plans data at an offset. The caller must not change data afterwards.
func (m *Image) Put(at int64, data []byte) {
	m.Copy(at, tree.Bytes(data), tree.Range{Length: int64(len(data))})
}

// Copy plans a part of c at an offset.
func (m *Image) Copy(at int64, c tree.Content, part tree.Range) {
	if inner, ok := c.(*Image); ok {
		m.err = cmp.Or(m.err, inner.Check())
		for p := range inner.within(part) {
			m.Copy(at+p.at-part.Offset, p.content, p.Range)
		}
		return
	}
	switch {
	case part.Length == 0 || m.err != nil:
	case m.final:
		panic("layout: an image changed after it was read")
	case at < 0 || part.Length < 0 || at > m.size-part.Length:
		m.err = fmt.Errorf("%d bytes at %d lie outside an image of %d", part.Length, at, m.size)
	case part.Offset < 0 || part.Offset > c.Size()-part.Length:
		m.err = fmt.Errorf("%d bytes at %d lie outside their source of %d", part.Length, part.Offset, c.Size())
	default:
		m.pieces = append(m.pieces, piece{at, c, part})
	}
}

// Embed plans all of inner at an offset. Nothing of inner can land outside that window.
func (m *Image) Embed(at int64, inner *Image) {
	m.pieces = slices.Grow(m.pieces, len(inner.pieces))
	m.Copy(at, inner, tree.Whole(inner))
	for _, r := range inner.unused {
		m.MarkUnused(tree.Range{Offset: at + r.Offset, Length: r.Length})
	}
}

// Check reports a piece that strays from the image or from its source, or overlaps another.
func (m *Image) Check() error {
	m.sorted.Do(func() {
		m.final = true
		slices.SortFunc(m.pieces, func(a, b piece) int { return cmp.Compare(a.at, b.at) })
		for i := 1; i < len(m.pieces) && m.err == nil; i++ {
			if m.pieces[i].at < m.pieces[i-1].end() {
				m.err = fmt.Errorf("two pieces of an image overlap at %d", m.pieces[i].at)
			}
		}
	})
	return m.err
}

// within yields the pieces in a range, cut to fit it. It yields none of a faulty plan.
func (m *Image) within(r tree.Range) iter.Seq[piece] {
	return func(yield func(piece) bool) {
		if m.Check() != nil {
			return
		}
		for _, p := range m.pieces[sort.Search(len(m.pieces), func(i int) bool { return m.pieces[i].end() > r.Offset }):] {
			start, end := max(p.at, r.Offset), min(p.end(), r.End())
			if start >= end || !yield(piece{start, p.content, tree.Range{Offset: p.Offset + start - p.at, Length: end - start}}) {
				return
			}
		}
	}
}

// Fill implements tree.Content.
func (m *Image) Fill(buf []byte, off int64) error {
	filled := int64(0)
	for p := range m.within(tree.Range{Offset: off, Length: int64(len(buf))}) {
		clear(buf[filled : p.at-off])
		filled = p.end() - off
		if err := p.content.Fill(buf[p.at-off:filled], p.Offset); err != nil {
			return err
		}
	}
	clear(buf[filled:])
	return m.Check()
}

// Stamp implements tree.Content.
func (m *Image) Stamp(r tree.Range) tree.Stamp {
	var all tree.Stamper
	for p := range m.within(r) {
		all.Add(p.content.Stamp(p.Range), p.at-r.Offset)
	}
	return all.Stamp().With(r.Length)
}

// NextData implements the function of that name in package tree.
func (m *Image) NextData(off int64) int64 {
	for p := range m.within(tree.Range{Offset: off, Length: m.size - off}) {
		if next := tree.NextData(p.content, p.Offset); next < p.Offset+p.Length {
			return p.at + next - p.Offset
		}
	}
	if m.Check() != nil {
		return off // so that it is read, and the fault reported
	}
	return m.size
}
