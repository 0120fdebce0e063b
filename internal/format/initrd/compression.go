package initrd

import (
	"bytes"
	"errors"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"

	"github.com/bootproof/bootproof/internal/compression"
)

func newCompressor(m compression.Method, w io.Writer) (io.WriteCloser, error) {
	switch m {
	case compression.Gzip:
		return gzip.NewWriter(w), nil
	case compression.Zstd:
		// One goroutine, so that the bytes cannot depend on the number of cores.
		return zstd.NewWriter(w, zstd.WithEncoderConcurrency(1))
	case compression.XZ:
		// The kernel checks only CRC32, and allocates the whole dictionary.
		return xz.WriterConfig{CheckSum: xz.CRC32, DictCap: 1 << 20}.NewWriter(w)
	default:
		return plain{w}, nil
	}
}

type plain struct{ io.Writer }

func (plain) Close() error { return nil }

// HeadSize is how much of an archive CheckHead needs.
const HeadSize = 8

// CheckHead reports what, at the start of someone else's archive, would stop the kernel from unpacking it.
func CheckHead(head []byte) error {
	if len(head) >= HeadSize && bytes.HasPrefix(head, []byte("\xfd7zXZ\x00")) && head[7] > xz.CRC32 {
		return errors.New("it is compressed by xz with a CRC64 or SHA-256 check, which Linux cannot unpack; use xz --check=crc32")
	}
	return nil
}
