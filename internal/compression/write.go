package compression

import (
	"context"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/zstd"

	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/ordered"
	"github.com/bootproof/bootproof/internal/tree"
)

// partSize is how much of a stream one core compresses at a time.
const partSize = 2 << 20

// Write writes c to w by gzip, xz or zstd, on all cores.
func (m Method) Write(ctx context.Context, w io.Writer, c tree.Content, meter layout.Meter) error {
	switch m {
	case Gzip:
		return writeGzip(ctx, w, c, meter)
	case XZ:
		return writeXZ(ctx, w, c, meter)
	case Zstd:
		return writeZstd(ctx, w, c, meter)
	default:
		return fmt.Errorf("%s is only read", m)
	}
}

// writeZstd writes a frame for each part.
func writeZstd(ctx context.Context, w io.Writer, c tree.Content, meter layout.Meter) error {
	encoder, err := zstd.NewWriter(nil,
		zstd.WithWindowSize(partSize), zstd.WithLowerEncoderMem(true), zstd.WithEncoderConcurrency(ordered.Cores()))
	if err != nil {
		return err
	}
	pack := func(dst, src []byte) ([]byte, error) { return encoder.EncodeAll(src, dst), nil }
	return Parts{Size: partSize, Pack: pack, Meter: meter}.All(ctx, c, func(p Part) error {
		_, err := w.Write(p.Packed)
		return err
	})
}

// writeGzip writes a single member, as some readers stop after the first. A flush ends each part on a byte, so they can be joined.
func writeGzip(ctx context.Context, w io.Writer, c tree.Content, meter layout.Meter) error {
	const (
		header         = "\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\x03" // deflate, with no name or time, from Unix
		emptyLastBlock = "\x03\x00"
	)
	if _, err := io.WriteString(w, header); err != nil {
		return err
	}
	create := func() (*flate.Writer, error) { return flate.NewWriter(nil, flate.DefaultCompression) }
	var sum uint32
	err := Parts{Size: partSize, Pack: PackWith(create, (*flate.Writer).Flush), Meter: meter}.All(ctx, c, func(p Part) error {
		sum = crc32.Update(sum, crc32.IEEETable, p.Plain)
		_, err := w.Write(p.Packed)
		return err
	})
	if err != nil {
		return err
	}
	trailer := binary.LittleEndian.AppendUint32([]byte(emptyLastBlock), sum)
	_, err = w.Write(binary.LittleEndian.AppendUint32(trailer, uint32(c.Size())))
	return err
}
