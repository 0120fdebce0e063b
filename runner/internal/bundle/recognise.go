package bundle

import (
	"archive/tar"
	"io"

	"github.com/klauspost/compress/zstd"
)

// IsOne reports whether a file starts as a bundle of any version does.
func IsOne(r io.Reader) bool {
	unpacked, err := zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(128<<20))
	if err != nil {
		return false
	}
	defer unpacked.Close()
	first, err := tar.NewReader(unpacked).Next()
	return err == nil && first.Name == indexName
}
