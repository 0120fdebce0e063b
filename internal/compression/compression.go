// Package compression names the methods of compression, and reads streams that use one.
package compression

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/mikelolasagasti/xz"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/tree"
)

// Method is a method of compression.
type Method string

// The methods.
const (
	None  Method = "none"
	Gzip  Method = "gzip"
	Bzip2 Method = "bzip2"
	Zstd  Method = "zstd"
	XZ    Method = "xz"
	LZ4   Method = "lz4"
)

var magics = map[Method]string{Gzip: "\x1f\x8b\x08", Bzip2: "BZh", XZ: "\xfd7zXZ\x00", Zstd: "\x28\xb5\x2f\xfd"}

// Detect goes by the content, as names lie.
func Detect(c tree.Content) (Method, error) {
	head, err := tree.ReadHead(c, 8)
	for m, magic := range magics {
		if bytes.HasPrefix(head, []byte(magic)) {
			return m, err
		}
	}
	// pzstd and zstd:chunked start with a skippable frame.
	if len(head) >= 4 && head[0]&0xF0 == 0x50 && string(head[1:4]) == "\x2a\x4d\x18" {
		return Zstd, err
	}
	return None, err
}

// NewReader reads a stream of a method that Detect knows.
func (m Method) NewReader(r io.Reader) (io.ReadCloser, error) {
	r = bufio.NewReaderSize(r, 64<<10)
	switch m {
	case Gzip:
		return gzip.NewReader(r)
	case Bzip2:
		return io.NopCloser(bzip2.NewReader(r)), nil
	case XZ:
		d, err := xz.NewReader(r, limits.InMemory)
		return io.NopCloser(d), err
	case Zstd:
		d, err := zstd.NewReader(r, zstd.WithDecoderMaxWindow(limits.InMemory))
		if err != nil {
			return nil, err
		}
		return d.IOReadCloser(), nil
	default:
		return io.NopCloser(r), nil
	}
}

// Inflate returns c without its compression, if it has any, in memory.
func Inflate(c tree.Content) (tree.Content, error) {
	m, err := Detect(c)
	if m == None || err != nil {
		return c, err
	}
	plain, err := m.NewReader(tree.NewReader(c))
	if err != nil {
		return nil, err
	}
	defer plain.Close()
	data, err := io.ReadAll(io.LimitReader(plain, limits.InMemory+1))
	if len(data) > limits.InMemory {
		err = tooLarge(limits.InMemory)
	}
	return tree.Bytes(data), err
}

// Expand writes r, without its compression, to an empty file.
func (m Method) Expand(ctx context.Context, out *os.File, r io.Reader) error {
	plain, err := m.NewReader(r)
	if err != nil {
		return err
	}
	defer plain.Close()
	return AppendSparse(ctx, out, 0, plain, limits.Unpacked)
}

func tooLarge(limit int64) error {
	return fmt.Errorf("it unpacks to more than the limit of %s", bytesize.Format(limit))
}

var zeros [64 << 10]byte

// AppendSparse appends src to out, which ends at offset and may grow up to limit. Runs of zeros become holes.
func AppendSparse(ctx context.Context, out *os.File, offset int64, src io.Reader, limit int64) error {
	buf := make([]byte, len(zeros))
	for ctx.Err() == nil {
		// Not io.ReadFull, whose short read looks the same as a truncated stream.
		n, readErr := src.Read(buf)
		if offset+int64(n) > limit {
			return tooLarge(limit)
		}
		if !bytes.Equal(buf[:n], zeros[:n]) {
			if _, err := out.WriteAt(buf[:n], offset); err != nil {
				return err
			}
		}
		offset += int64(n)
		if errors.Is(readErr, io.EOF) {
			return out.Truncate(offset)
		} else if readErr != nil {
			return readErr
		}
	}
	return ctx.Err()
}
