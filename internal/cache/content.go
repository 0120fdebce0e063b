package cache

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"os"
	"sync"
	"sync/atomic"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/tree"
)

// ErrDamaged means that an entry is not as it was made. It has been removed, so another try makes it anew.
var ErrDamaged = errors.New("an entry of the cache was damaged, and has been removed")

// Content is [Cache.File] for an entry of which perhaps little is read. It checks each chunk when that is first read.
// The caller keeps the file open while the content is in use, and asks [Cache.Damage] before it relies on what it made.
func (c *Cache) Content(ctx context.Context, key Key, fill func(*os.File) error) (tree.Content, *os.File, error) {
	var sums []byte
	f, err := c.file(ctx, key, fill, func(f *os.File) bool {
		sums = c.sumsToDefer(key, f)
		return sums != nil || c.isIntact(ctx, key, f)
	})
	if err != nil {
		return nil, nil, err
	}
	content, err := tree.OpenFile(f, sha256.Sum256([]byte(key)))
	if err != nil {
		return nil, nil, errors.Join(err, f.Close())
	}
	if sums == nil {
		return content, f, nil // it has just been made or checked
	}
	return &checked{Content: content, cache: c, key: key, sums: sums, good: make([]atomic.Bool, len(sums)/crc32.Size)}, f, nil
}

// sumsToDefer returns the checksums of an entry, or nil if it must be checked at once. A program is, as all of it will be read.
func (c *Cache) sumsToDefer(key Key, f *os.File) []byte {
	sums := c.Note(key + sumsSuffix)
	info, err := f.Stat()
	if err != nil || key.kind() == Init || int64(len(sums)) != bytesize.CeilDiv(info.Size(), chunkSize)*crc32.Size {
		return nil
	}
	return sums
}

// Damage returns [ErrDamaged] if a read has met a damaged entry. The cache then takes no more, as they might be made of it.
func (c *Cache) Damage() error {
	if c != nil && c.damaged.Load() {
		return ErrDamaged
	}
	return nil
}

// checked is the content of an entry that has yet to be compared with its checksums.
type checked struct {
	tree.Content
	cache *Cache
	key   Key
	sums  []byte
	good  []atomic.Bool // by chunk
}

// NextData passes over a hole only as far as the checksums agree that it is one.
func (c *checked) NextData(off int64) int64 {
	next := tree.NextData(c.Content, off)
	for chunk := off / chunkSize; chunk*chunkSize < next; chunk++ {
		start := chunk * chunkSize
		isAllHole := start >= off && start+chunkSize <= next
		if isAllHole && c.sum(chunk) == holeSum() {
			continue
		}
		if c.check(chunk, nil) != nil {
			return max(off, start) // the next read reports it
		}
	}
	return next
}

func (c *checked) Fill(p []byte, off int64) error {
	if err := c.Content.Fill(p, off); err != nil {
		return err
	}
	end := off + int64(len(p))
	for chunk := off / chunkSize; chunk*chunkSize < end; chunk++ {
		var data []byte
		if r := c.rangeOf(chunk); r.Offset >= off && r.End() <= end {
			data = p[r.Offset-off : r.End()-off]
		}
		if err := c.check(chunk, data); err != nil {
			return err
		}
	}
	return nil
}

func (c *checked) rangeOf(chunk int64) tree.Range {
	return tree.Range{Offset: chunk * chunkSize, Length: min(chunkSize, c.Size()-chunk*chunkSize)}
}

func (c *checked) sum(chunk int64) uint32 {
	return binary.LittleEndian.Uint32(c.sums[chunk*crc32.Size:])
}

var chunkBuffers = sync.Pool{New: func() any { return new([chunkSize]byte) }}

// check compares a chunk with its checksum, once. It reads the chunk if data is nil.
func (c *checked) check(chunk int64, data []byte) error {
	if c.good[chunk].Load() {
		return nil
	}
	if data == nil {
		buf := chunkBuffers.Get().(*[chunkSize]byte)
		defer chunkBuffers.Put(buf)
		r := c.rangeOf(chunk)
		data = buf[:r.Length]
		if err := c.Content.Fill(data, r.Offset); err != nil {
			return err
		}
	}
	if crc32.Checksum(data, castagnoli) != c.sum(chunk) {
		c.cache.damaged.Store(true)
		return errors.Join(ErrDamaged, os.RemoveAll(c.cache.Path(c.key)))
	}
	c.good[chunk].Store(true)
	return nil
}
