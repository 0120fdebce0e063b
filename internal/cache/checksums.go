package cache

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/ordered"
	"github.com/bootproof/bootproof/internal/tree"
)

// Beside each entry is a file of checksums, so that damage which leaves the size and the mtime as they were is found.
// For a file it has a CRC-32C of each chunk. Earlier releases neither write nor read it.
const (
	sumsSuffix = ".sums-v1"
	chunkSize  = 32 << 10
	// chunksPerRead is how many one system call reads, when a whole file is summed.
	chunksPerRead = 8
)

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	// holeSum is the checksum of a chunk of zeros.
	holeSum = sync.OnceValue(func() uint32 { return crc32.Checksum(make([]byte, chunkSize), castagnoli) })
)

// sumChunks returns the checksum of each chunk of a file. It does not read holes.
func sumChunks(ctx context.Context, f *os.File) ([]byte, error) {
	const readSize = chunksPerRead * chunkSize
	content, err := tree.OpenFile(f, tree.Stamp{})
	if err != nil {
		return nil, err
	}
	size := content.Size()
	sums := make([]byte, bytesize.CeilDiv(size, chunkSize)*crc32.Size)
	err = ordered.Each(ctx, int(bytesize.CeilDiv(size, readSize)), func(i int, buf *[readSize]byte) error {
		start := int64(i) * readSize
		data := buf[:min(readSize, size-start)]
		isHole := tree.NextData(content, start) >= start+readSize
		if !isHole {
			if err := content.Fill(data, start); err != nil {
				return err
			}
		}
		place := sums[i*chunksPerRead*crc32.Size:]
		for chunk := range slices.Chunk(data, chunkSize) {
			sum := holeSum()
			if !isHole {
				sum = crc32.Checksum(chunk, castagnoli)
			}
			binary.LittleEndian.PutUint32(place, sum)
			place = place[crc32.Size:]
		}
		return nil
	}, nil)
	return sums, err
}

// writeSums stores the checksums of an entry's file.
func (c *Cache) writeSums(ctx context.Context, key Key, f *os.File) error {
	sums, err := sumChunks(ctx, f)
	if err != nil {
		return err
	}
	return c.putNote(key+sumsSuffix, sums)
}

// isIntact reads all of an entry, and reports whether it is as it was made.
func (c *Cache) isIntact(ctx context.Context, key Key, f *os.File) bool {
	want := c.Note(key + sumsSuffix)
	if want == nil {
		return isDownloadOf(key, f) && c.writeSums(ctx, key, f) == nil
	}
	got, err := sumChunks(ctx, f)
	return err == nil && slices.Equal(got, want)
}

// isDownloadOf checks a download by its key, which comes from its digest. So one of an earlier release needs no server.
func isDownloadOf(key Key, f *os.File) bool {
	if key.kind() != Download {
		return false
	}
	content, err := tree.OpenFile(f, tree.Stamp{})
	if err != nil {
		return false
	}
	digest := sha256.New()
	_, err = io.Copy(digest, tree.NewReader(content))
	return err == nil && key == Download.Key(fmt.Sprintf("%x", digest.Sum(nil)))
}

// sumFolder returns a digest of the names and the checksums of a folder's files.
func (c *Cache) sumFolder(ctx context.Context, dir string) ([]byte, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	digest := sha256.New()
	for _, e := range entries {
		if e.Type()&fs.ModeType != 0 {
			continue
		}
		sums, err := c.sumFile(ctx, filepath.Join(dir, e.Name()))
		if err != nil {
			return nil, err
		}
		fmt.Fprintf(digest, "%q %x\n", e.Name(), sums)
	}
	return digest.Sum(nil), nil
}

// sumFile returns a digest of a file's checksums. It reads the file only if that has been written to since the last time.
// The files of a folder are packages, which are read only to be unpacked, and then their compression has a check.
func (c *Cache) sumFile(ctx context.Context, path string) ([]byte, error) {
	now := time.Now()
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	var stat unix.Stat_t
	if err := unix.Fstat(int(f.Fd()), &stat); err != nil {
		return nil, err
	}
	id := Identify(path, &stat, now)
	key := Note.Key("checksums", string(id[:]))
	if note := c.Note(key); note != nil {
		return note, nil
	}
	sums, err := sumChunks(ctx, f)
	if err != nil {
		return nil, err
	}
	digest := sha256.Sum256(sums)
	if !id.IsZero() {
		c.SetNote(key, digest[:])
	}
	return digest[:], nil
}

// folderIsIntact reports whether a folder is there and is as it was made. One of an earlier release is taken as it is.
func (c *Cache) folderIsIntact(ctx context.Context, key Key) bool {
	got, err := c.sumFolder(ctx, c.Path(key))
	if err != nil {
		return false
	}
	want := c.Note(key + sumsSuffix)
	if want == nil {
		c.SetNote(key+sumsSuffix, got)
		return true
	}
	return slices.Equal(got, want)
}
