// Package cache keeps what is slow to make, under keys that say all there is to say about it.
//
// Any number of processes may use one folder. An entry appears by a rename and
// is used through an open file, so pruning cannot pull one from under a build.
package cache

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/host"
)

const defaultLimit = "10GiB"

// A Cache is a folder of entries.
type Cache struct {
	Dir string
	// Limit is the size that Trim brings it down to.
	Limit int64
	grew  atomic.Bool
}

// Open returns the user's cache.
func Open(h host.Host) (*Cache, error) {
	limit, err := bytesize.Parse(cmp.Or(h.Getenv("BOOTPROOF_CACHE_SIZE"), defaultLimit))
	if err != nil {
		return nil, fmt.Errorf("BOOTPROOF_CACHE_SIZE: %w", err)
	}
	dir, err := h.CacheDir()
	if err != nil {
		return nil, err
	}
	return &Cache{Dir: dir, Limit: limit}, nil
}

// A Kind is a kind of entry.
type Kind string

// The kinds.
const (
	Download  Kind = "download" // from a URL or a registry
	Unpacked  Kind = "unpacked" // an archive without its compression
	Built     Kind = "built"    // a compressed artifact or a hash tree
	Spare     Kind = "spare"    // an earlier output, which the next is patched from
	Note      Kind = "note"     // what is known about another file
	Init      Kind = "init"
	Workplace Kind = "workplace" // an output folder, for a command that has none
	Snapshot  Kind = "snapshot"  // a guest that has booted
	// Package is a distribution's. It is never pruned, as the next download might be another version.
	Package Kind = "package"
)

// A Key names an entry.
type Key string

// Key returns the key of an entry that depends on nothing but parts.
func (k Kind) Key(parts ...string) Key {
	return Key(fmt.Sprintf("%s-%.20x", k, sha256.Sum256(fmt.Appendf(nil, "%q", parts))))
}

// Path returns where an entry is, if it exists.
func (c *Cache) Path(key Key) string { return filepath.Join(c.Dir, string(key)) }

// seal returns the mtime that an entry is given. A write changes it, and a lost tail no longer matches it.
func seal(size int64) time.Time { return time.Unix(1e9+size%1e8, 0) }

// Lookup returns an entry that is as it was made, or nil.
func (c *Cache) Lookup(key Key) *os.File {
	f, err := os.Open(c.Path(key))
	if err != nil {
		return nil
	}
	if info, err := f.Stat(); err != nil || !info.ModTime().Equal(seal(info.Size())) {
		_ = f.Close()
		return nil
	}
	_ = f.Chmod(0o600) // its ctime says when it was last used
	return f
}

// File returns an entry. If there is none, fill makes it, and it appears only if that succeeds.
func (c *Cache) File(ctx context.Context, key Key, fill func(*os.File) error) (f *os.File, err error) {
	err = c.unlessPresent(ctx, key, func() bool { f = c.Lookup(key); return f != nil }, func() error {
		f, err = c.put(key, func(f *os.File) error {
			if err := fill(f); err != nil {
				return err
			}
			return f.Sync() // or a crash of the host could leave a name with no content
		})
		return err
	})
	return f, err
}

func (c *Cache) put(key Key, fill func(*os.File) error) (*os.File, error) {
	f, err := os.CreateTemp(c.Dir, partialPrefix)
	if err != nil {
		return nil, err
	}
	var info os.FileInfo
	_ = tryLock(f) // keeps Prune away, where the filesystem has locks
	if err = fill(f); err == nil {
		info, err = f.Stat()
	}
	if err == nil {
		err = os.Chtimes(f.Name(), time.Time{}, seal(info.Size()))
	}
	if err == nil {
		err = os.Rename(f.Name(), c.Path(key))
	}
	if c.grew.Store(true); err != nil {
		return nil, errors.Join(err, f.Close(), os.RemoveAll(f.Name()))
	}
	return f, nil
}

// Folder is File for an entry that is a folder. It returns the path.
func (c *Cache) Folder(ctx context.Context, key Key, fill func(dir string) error) (string, error) {
	return c.Path(key), c.unlessPresent(ctx, key, func() bool { _, err := os.Stat(c.Path(key)); return err == nil }, func() error {
		return c.WithTempDir(func(dir string) error {
			err := fill(dir)
			entries, _ := os.ReadDir(dir)
			for _, e := range entries {
				if f, openErr := os.Open(filepath.Join(dir, e.Name())); openErr == nil {
					err = cmp.Or(err, f.Sync(), f.Close())
				}
			}
			if err != nil {
				return err
			}
			return os.Rename(dir, c.Path(key))
		})
	})
}

// WithTempDir calls use with a new folder in the cache, which is then removed.
func (c *Cache) WithTempDir(use func(dir string) error) error {
	dir, remove, err := c.TempDir()
	if err != nil {
		return err
	}
	defer remove()
	return use(dir)
}

// TempDir returns a new folder in the cache. If this process is killed, a later one removes it.
func (c *Cache) TempDir() (dir string, remove func(), err error) {
	if dir, err = os.MkdirTemp(c.Dir, partialPrefix); err != nil {
		return "", nil, err
	}
	held, err := os.Open(dir)
	if err != nil {
		return "", nil, err
	}
	_ = tryLock(held) // as in put
	return dir, func() { _, _ = os.RemoveAll(dir), held.Close() }, nil
}

// unlessPresent has one process make an entry while the others wait.
func (c *Cache) unlessPresent(ctx context.Context, key Key, present func() bool, create func() error) error {
	if present() {
		return nil
	}
	lock, err := os.OpenFile(c.Path(partialPrefix+key), os.O_CREATE|os.O_RDONLY, 0o600)
	if err != nil {
		return err
	}
	defer lock.Close()
	if err := Lock(ctx, lock); err != nil {
		return err
	}
	// At worst, one who comes later locks a new file and makes the entry a second time.
	defer os.RemoveAll(lock.Name())
	if present() {
		return nil
	}
	return create()
}

// Note returns a small entry, or nil. So does a nil Cache.
func (c *Cache) Note(key Key) []byte {
	if c == nil {
		return nil
	}
	data, _ := os.ReadFile(c.Path(key))
	if n := len(data) - sha256.Size; n >= 0 {
		if sum := sha256.Sum256(data[:n]); bytes.Equal(sum[:], data[n:]) {
			_ = os.Chmod(c.Path(key), 0o600) // as for a file
			return data[:n]
		}
	}
	return nil
}

// SetNote stores a small entry if it can: a note only saves time.
func (c *Cache) SetNote(key Key, data []byte) {
	if c == nil {
		return
	}
	sum := sha256.Sum256(data)
	if f, err := c.put(key, func(f *os.File) error { _, err := f.Write(append(data[:len(data):len(data)], sum[:]...)); return err }); err == nil {
		_ = f.Close()
	}
}

func tryLock(f *os.File) error {
	return os.NewSyscallError("flock", syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB))
}

// Lock waits until no other open file holds the lock on f. Closing f releases it.
func Lock(ctx context.Context, f *os.File) error {
	for {
		// A blocking flock could not be cancelled.
		if err := tryLock(f); !errors.Is(err, syscall.EWOULDBLOCK) {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(20 * time.Millisecond):
		}
	}
}
