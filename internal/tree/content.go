package tree

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"io"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/limits"
)

// Content is the bytes of a file, which stay where they are until an image is written.
type Content interface {
	Size() int64
	// Fill reads all of p at an offset. The range must lie inside the content. It is safe for concurrent use.
	Fill(p []byte, off int64) error
	// Stamp identifies a part of the content without reading it.
	Stamp(Range) Stamp
}

// A Range is a run of bytes.
type Range struct{ Offset, Length int64 }

// End returns the offset after the last byte.
func (r Range) End() int64 { return r.Offset + r.Length }

// Whole returns the range of all of c.
func Whole(c Content) Range { return Range{0, c.Size()} }

// ReadAll returns all of c.
func ReadAll(c Content) ([]byte, error) {
	if c.Size() > limits.InMemory {
		return nil, fmt.Errorf("it has %s, over the limit of %s", bytesize.Format(c.Size()), bytesize.Format(limits.InMemory))
	}
	return ReadHead(c, c.Size())
}

// ReadHead returns the first n bytes of c, or all of them if there are fewer.
func ReadHead(c Content, n int64) ([]byte, error) {
	head := make([]byte, min(n, c.Size()))
	return head, c.Fill(head, 0)
}

// NewReader returns a reader of c.
func NewReader(c Content) *io.SectionReader { return io.NewSectionReader(readerAt{c}, 0, c.Size()) }

type readerAt struct{ Content }

func (r readerAt) ReadAt(p []byte, off int64) (int, error) {
	if err := r.Fill(p, off); err != nil {
		return 0, err
	}
	return len(p), nil
}

// Bytes is Content held in memory.
type Bytes []byte

// Size implements Content.
func (b Bytes) Size() int64 { return int64(len(b)) }

// Fill implements Content.
func (b Bytes) Fill(p []byte, off int64) error {
	copy(p, b[off:])
	return nil
}

// Stamp implements Content.
func (b Bytes) Stamp(r Range) Stamp { return sha256.Sum256(b[r.Offset:r.End()]) }

// Slice returns a part of c, which must lie inside it.
func Slice(c Content, r Range) Content { return slice{c, r} }

type slice struct {
	whole Content
	Range
}

func (s slice) Size() int64                    { return s.Length }
func (s slice) Fill(p []byte, off int64) error { return s.whole.Fill(p, s.Offset+off) }
func (s slice) Stamp(r Range) Stamp            { return s.whole.Stamp(Range{s.Offset + r.Offset, r.Length}) }
func (s slice) NextData(off int64) int64       { return NextData(s.whole, s.Offset+off) - s.Offset }

// Mismatch returns the offset of the first byte in which a and b differ, or -1.
func Mismatch(a, b Content) (int64, error) {
	size := min(a.Size(), b.Size())
	bufA, bufB := make([]byte, min(size, 256<<10)), make([]byte, min(size, 256<<10))
	for off := int64(0); off < size; off += int64(len(bufA)) {
		if off > 0 {
			off = min(NextData(a, off), NextData(b, off), size)
		}
		n := min(int64(len(bufA)), size-off)
		if err := cmp.Or(a.Fill(bufA[:n], off), b.Fill(bufB[:n], off)); err != nil {
			return 0, err
		}
		if !bytes.Equal(bufA[:n], bufB[:n]) {
			for i := int64(0); ; i++ {
				if bufA[i] != bufB[i] {
					return off + i, nil
				}
			}
		}
	}
	if a.Size() != b.Size() {
		return size, nil
	}
	return -1, nil
}
