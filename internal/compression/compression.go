// Package compression names the methods of compression, and reads streams that use one.
package compression

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/tree"
)

// Method is a method of compression.
type Method string

// The methods. LZ4 is both the frame format and the legacy one, and LZO is lzop's format.
const (
	None     Method = "none"
	Gzip     Method = "gzip"
	Bzip2    Method = "bzip2"
	Zstd     Method = "zstd"
	XZ       Method = "xz"
	LZ4      Method = "lz4"
	LZMA     Method = "lzma"
	Lzip     Method = "lzip"
	LZO      Method = "lzo"
	Compress Method = "compress"
)

// ErrTrailingData says that all streams were read, and that something other than zeros follows them.
var ErrTrailingData = errors.New("other data follows the compressed stream")

// An UnsupportedError is about a stream that may be healthy, but is over a limit or has an option that is not read here.
type UnsupportedError struct{ message string }

func (e *UnsupportedError) Error() string { return e.message }

func tooLarge(limit int64) error {
	return &UnsupportedError{"it unpacks to more than the limit of " + bytesize.Format(limit)}
}

var errWindow = &UnsupportedError{"its compression needs more memory than the limit of " + bytesize.Format(limits.InMemory)}

func damaged(m Method, what string) error { return fmt.Errorf("%s: %s", m, what) }

// Detect goes by the content, as names lie.
func Detect(c tree.Content) (Method, error) {
	head, err := tree.ReadHead(c, headSize)
	return detect(head), err
}

// Inflate returns c without its compression, if it has any, in memory. The content is whole if the error is ErrTrailingData.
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
	return readAll(plain, limits.InMemory)
}

// InflateFirst unpacks the one stream at the start of c, to at most limit bytes, and returns how much of c that stream takes.
func (m Method) InflateFirst(c tree.Content, limit int64) (plain tree.Content, length int64, err error) {
	whole := tree.NewReader(c)
	d := newDecoder(whole)
	defer d.close()
	stream, err := d.open(m)
	if err != nil {
		return nil, 0, explain(err)
	}
	plain, err = readAll(stream, limit)
	if err != nil {
		return nil, 0, explain(err)
	}
	position, err := whole.Seek(0, io.SeekCurrent)
	return plain, position - int64(d.in.Buffered()), err
}

func readAll(r io.Reader, limit int64) (tree.Content, error) {
	data, err := io.ReadAll(io.LimitReader(r, limit+1))
	if int64(len(data)) > limit {
		return nil, tooLarge(limit)
	}
	return tree.Bytes(data), err
}

// Expand writes r, without its compression, to an empty file. The file is whole if the error is ErrTrailingData.
func (m Method) Expand(ctx context.Context, out *os.File, r io.Reader) error {
	plain, err := m.NewReader(r)
	if err != nil {
		return err
	}
	defer plain.Close()
	return AppendSparse(ctx, out, 0, plain, limits.Unpacked)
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
		}
		if errors.Is(readErr, ErrTrailingData) {
			return errors.Join(readErr, out.Truncate(offset))
		}
		if readErr != nil {
			return readErr
		}
	}
	return ctx.Err()
}
