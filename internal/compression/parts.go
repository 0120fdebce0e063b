package compression

import (
	"bytes"
	"context"
	"io"
	"sync"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/ordered"
	"github.com/bootproof/bootproof/internal/tree"
)

// A Packer appends the compressed form of src to dst. It is safe for concurrent use, and its result depends on src alone.
type Packer func(dst, src []byte) ([]byte, error)

// A Part is a piece of some content, before and after compression. Its bytes last only for the call that gets it.
type Part struct {
	Offset        int64
	Plain, Packed []byte
}

// Parts compresses content in parts of one size, each by itself. So the cores can share them, and their number does not show.
type Parts struct {
	Size  int64
	Pack  Packer
	Meter layout.Meter
}

// All calls emit for each part of c, in order. A hole is compressed only once.
func (p Parts) All(ctx context.Context, c tree.Content, emit func(Part) error) error {
	zeros := make([]byte, p.Size)
	hole := sync.OnceValues(func() ([]byte, error) { return p.Pack(nil, zeros) })
	count := bytesize.CeilDiv(c.Size(), p.Size)
	return p.each(ctx, int(count), emit, func(i int, s *partScratch) (err error) {
		offset := int64(i) * p.Size
		if end := offset + p.Size; end <= c.Size() && tree.NextData(c, offset) >= end {
			s.Part = Part{Offset: offset, Plain: zeros}
			s.Packed, err = hole()
			return err
		}
		if err := s.read(c, offset, p.Size); err != nil {
			return err
		}
		return s.pack(p.Pack)
	})
}

// Data is All without the parts that are nothing but zeros.
func (p Parts) Data(ctx context.Context, c tree.Content, emit func(Part) error) error {
	var offsets []int64
	for next := tree.NextData(c, 0); next < c.Size(); {
		offset := next - next%p.Size
		offsets = append(offsets, offset)
		next = tree.NextData(c, min(offset+p.Size, c.Size()))
	}
	return p.each(ctx, len(offsets), emit, func(i int, s *partScratch) error {
		err := s.read(c, offsets[i], p.Size)
		if err != nil || tree.IsZero(s.Plain) {
			return err
		}
		return s.pack(p.Pack)
	})
}

// each emits the parts that work has packed.
func (p Parts) each(ctx context.Context, count int, emit func(Part) error, work func(int, *partScratch) error) error {
	return ordered.Each(ctx, count, work, func(i int, s *partScratch) error {
		p.Meter.Report(int64(i), int64(count))
		if s.Packed == nil {
			return nil
		}
		return emit(s.Part)
	})
}

// A partScratch is a part, and the buffers that one goroutine uses for all of its parts.
type partScratch struct {
	Part
	in, out []byte
}

func (s *partScratch) read(c tree.Content, offset, size int64) error {
	s.in = resized(s.in, int(min(size, c.Size()-offset)))
	s.Part = Part{Offset: offset, Plain: s.in}
	return c.Fill(s.in, offset)
}

func (s *partScratch) pack(pack Packer) (err error) {
	s.out, err = pack(s.out[:0], s.Plain)
	s.Packed = s.out
	return err
}

// A Compressor is a writer of one of the deflate formats.
type Compressor interface {
	io.Writer
	Reset(io.Writer)
}

// PackWith returns a packer that reuses the compressors which create makes. It calls end after each part.
func PackWith[C Compressor](create func() (C, error), end func(C) error) Packer {
	var idle sync.Pool
	return func(dst, src []byte) (_ []byte, err error) {
		w, ok := idle.Get().(C)
		if !ok {
			w, err = create()
			if err != nil {
				return nil, err
			}
		}
		defer idle.Put(w)
		out := bytes.NewBuffer(dst)
		w.Reset(out)
		if _, err := w.Write(src); err != nil {
			return nil, err
		}
		err = end(w)
		return out.Bytes(), err
	}
}
