package source

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"

	"github.com/bootproof/bootproof/builder/internal/cache"
	"github.com/bootproof/bootproof/internal/tree"
)

type decompressor func(io.Reader) (io.ReadCloser, error)

var decompressors = map[string]decompressor{
	"\x1f\x8b\x08": func(r io.Reader) (io.ReadCloser, error) { return gzip.NewReader(r) },
	"BZh":          func(r io.Reader) (io.ReadCloser, error) { return io.NopCloser(bzip2.NewReader(r)), nil },
	"\xfd7zXZ\x00": func(r io.Reader) (io.ReadCloser, error) {
		d, err := xz.NewReader(r)
		return io.NopCloser(d), err
	},
	"\x28\xb5\x2f\xfd": func(r io.Reader) (io.ReadCloser, error) {
		d, err := zstd.NewReader(r)
		if err != nil {
			return nil, err
		}
		return d.IOReadCloser(), nil
	},
}

// sniff goes by the content, as names lie. It returns nil for content that is not compressed.
func sniff(c tree.Content) (decompressor, error) {
	head, err := tree.ReadHead(c, 8)
	for magic, d := range decompressors {
		if bytes.HasPrefix(head, []byte(magic)) {
			return d, err
		}
	}
	return nil, err
}

// Inflate returns c without its compression, if it has any, in memory.
func Inflate(c tree.Content) (tree.Content, error) {
	decompress, err := sniff(c)
	if decompress == nil || err != nil {
		return c, err
	}
	packed, err := tree.ReadAll(c)
	if err != nil {
		return nil, err
	}
	plain, err := decompress(bytes.NewReader(packed))
	if err != nil {
		return nil, err
	}
	defer plain.Close()
	data, err := io.ReadAll(plain)
	return tree.Bytes(data), err
}

// decompressed returns f without its compression, if it has any. Writers read
// content in any order, so the result is a file, which the cache keeps.
func (r *Reader) decompressed(ctx context.Context, f File) (File, error) {
	decompress, err := sniff(f.Content())
	if decompress == nil || err != nil {
		return f, err
	}
	fill := func(out *os.File) error {
		r.Progress("unpacking " + filepath.Base(f.Name))
		plain, err := decompress(bufio.NewReaderSize(f.reader(), 256<<10))
		if err != nil {
			return err
		}
		defer plain.Close()
		return copySparse(ctx, out, 0, plain)
	}
	if r.NoCache {
		out, err := r.tempFile()
		if err == nil {
			err = fill(out)
		}
		if err != nil {
			return f, err
		}
		return NewFile(f.Name, out)
	}

	dir, err := r.Host.CacheDir()
	if err != nil {
		return f, err
	}
	digest := sha256.New()
	if _, err := io.Copy(digest, f.reader()); err != nil {
		return f, err
	}
	path, err := cache.Cache{Dir: dir}.Get(ctx, cache.Key("unpacked", fmt.Sprintf("%x", digest.Sum(nil))), func(path string) error {
		out, err := os.Create(path)
		if err != nil {
			return err
		}
		return errors.Join(fill(out), out.Close())
	})
	if err != nil {
		return f, err
	}
	plain, err := r.Open(path)
	plain.Name = f.Name
	return plain, err
}

var zeros [64 << 10]byte

// copySparse appends src to out, which ends at offset, and leaves runs of zeros as holes.
func copySparse(ctx context.Context, out *os.File, offset int64, src io.Reader) error {
	buf := make([]byte, len(zeros))
	for ctx.Err() == nil {
		// Not io.ReadFull, whose short read looks the same as a truncated stream.
		n, readErr := src.Read(buf)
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
