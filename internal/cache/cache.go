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
	"slices"
	"strings"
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

	grew, damaged atomic.Bool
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
	State     Kind = "state"     // a machine some way into its boot
	// Package is a distribution's. It is never pruned, as the next download might be another version.
	Package Kind = "package"
)

// A Key names an entry.
type Key string

// Key returns the key of an entry that depends on nothing but parts.
func (k Kind) Key(parts ...string) Key {
	return Key(fmt.Sprintf("%s-%.20x", k, sha256.Sum256(fmt.Appendf(nil, "%q", parts))))
}

func (k Key) kind() Kind {
	kind, _, _ := strings.Cut(string(k), "-")
	return Kind(kind)
}

// Path returns where an entry is, if it exists.
func (c *Cache) Path(key Key) string { return filepath.Join(c.Dir, string(key)) }

// seal returns the mtime that an entry is given. A write changes it, and a lost tail no longer matches it.
func seal(size int64) time.Time { return time.Unix(1e9+size%1e8, 0) }

// lookup returns an entry that has the size and the mtime that it was made with, or nil.
func (c *Cache) lookup(key Key) *os.File {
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

// File returns an entry. If there is none or it is damaged, fill makes it, and it appears only if that succeeds.
// It reads all of the entry to check it, unless that is a snapshot, which must resume at once and goes into no output.
func (c *Cache) File(ctx context.Context, key Key, fill func(*os.File) error) (*os.File, error) {
	return c.file(ctx, key, fill, func(f *os.File) bool { return key.kind() == Snapshot || c.isIntact(ctx, key, f) })
}

func (c *Cache) file(ctx context.Context, key Key, fill func(*os.File) error, accept func(*os.File) bool) (f *os.File, err error) {
	present := func() bool {
		f = c.lookup(key)
		if f != nil && !accept(f) {
			_ = f.Close() // it was only read
			f = nil
		}
		return f != nil
	}
	write := func(f *os.File) error {
		if err := fill(f); err != nil {
			return err
		}
		// Or a crash of the host could leave a name with no content.
		if err := f.Sync(); err != nil || key.kind() == Snapshot {
			return err
		}
		return c.writeSums(ctx, key, f)
	}
	err = c.unlessPresent(ctx, key, present, func() error {
		f, err = c.put(key, write)
		return err
	})
	return f, err
}

func (c *Cache) put(key Key, fill func(*os.File) error) (*os.File, error) {
	f, err := os.CreateTemp(c.Dir, partialPrefix)
	if err != nil {
		return nil, err
	}
	c.grew.Store(true)
	_ = tryLock(f) // keeps Prune away, where the filesystem has locks
	err = fill(f)
	if err == nil {
		err = c.publish(key, f)
	}
	if err != nil {
		return nil, errors.Join(err, f.Close(), os.RemoveAll(f.Name()))
	}
	return f, nil
}

// publish makes an entry of a finished file.
func (c *Cache) publish(key Key, f *os.File) error {
	if err := c.Damage(); err != nil {
		return err
	}
	info, err := f.Stat()
	if err != nil {
		return err
	}
	if err := os.Chtimes(f.Name(), time.Time{}, seal(info.Size())); err != nil {
		return err
	}
	return os.Rename(f.Name(), c.Path(key))
}

// Folder is File for an entry that is a folder. It returns the path.
func (c *Cache) Folder(ctx context.Context, key Key, fill func(dir string) error) (string, error) {
	present := func() bool { return c.folderIsIntact(ctx, key) }
	return c.Path(key), c.unlessPresent(ctx, key, present, func() error {
		return c.WithTempDir(func(dir string) error {
			if err := fill(dir); err != nil {
				return err
			}
			return c.publishFolder(ctx, key, dir)
		})
	})
}

// publishFolder makes an entry of a finished folder, in place of any that is damaged.
func (c *Cache) publishFolder(ctx context.Context, key Key, dir string) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, e := range entries {
		f, err := os.Open(filepath.Join(dir, e.Name()))
		if err != nil {
			continue
		}
		if err := errors.Join(f.Sync(), f.Close()); err != nil {
			return err
		}
	}
	sum, err := c.sumFolder(ctx, dir)
	if err != nil {
		return err
	}
	if err := os.RemoveAll(c.Path(key)); err != nil {
		return err
	}
	if err := c.putNote(key+sumsSuffix, sum); err != nil {
		return err
	}
	return os.Rename(dir, c.Path(key))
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
	if err := ctx.Err(); err != nil {
		return err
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
	_ = c.putNote(key, data)
}

func (c *Cache) putNote(key Key, data []byte) error {
	sum := sha256.Sum256(data)
	f, err := c.put(key, func(f *os.File) error {
		_, err := f.Write(slices.Concat(data, sum[:]))
		return err
	})
	if err != nil {
		return err
	}
	return f.Close()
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
