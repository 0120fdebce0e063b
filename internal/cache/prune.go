package cache

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// partialPrefix starts the names of locks and of unfinished entries, which their makers hold locked.
	partialPrefix = ".partial-"
	// MaxAge is how long an entry that nothing uses is kept.
	MaxAge = 30 * 24 * time.Hour
)

// An Entry describes an entry.
type Entry struct {
	Key  Key
	Kind Kind
	// Size is what it takes on the disk.
	Size int64
	Used time.Time
}

var keySyntax = regexp.MustCompile(`^([a-z]+)-[0-9a-f]{40}$`)

// Entries lists the entries, the one used longest ago first.
func (c *Cache) Entries() ([]Entry, error) {
	files, err := os.ReadDir(c.Dir)
	var entries []Entry
	for _, f := range files {
		match := keySyntax.FindStringSubmatch(f.Name())
		if match == nil {
			continue
		}
		e := Entry{Key: Key(f.Name()), Kind: Kind(match[1])}
		_ = filepath.WalkDir(c.Path(e.Key), func(path string, _ fs.DirEntry, _ error) error {
			if stat := (unix.Stat_t{}); unix.Lstat(path, &stat) == nil { // or another process has just removed it
				e.Size, e.Used = e.Size+stat.Blocks*512, time.Unix(stat.Ctim.Unix())
			}
			return nil
		})
		entries = append(entries, e)
	}
	slices.SortFunc(entries, func(a, b Entry) int { return a.Used.Compare(b.Used) })
	return entries, err
}

// Trim prunes the cache to its limit, if this process has added to it.
func (c *Cache) Trim(now time.Time) error {
	if c == nil || !c.grew.Load() {
		return nil
	}
	_, err := c.Prune(c.Limit, now.Add(-MaxAge))
	return err
}

// Prune removes the entries last used before a time, and then the least
// recently used until the rest fit in limit. It returns those that it removed.
func (c *Cache) Prune(limit int64, before time.Time) (removed []Entry, err error) {
	entries, err := c.Entries()
	var total int64
	for _, e := range entries {
		total += e.Size
	}
	for _, e := range entries {
		if e.Kind != Package && (total > limit || e.Used.Before(before)) {
			removed, total = append(removed, e), total-e.Size
		}
	}
	return removed, errors.Join(err, c.Remove(removed))
}

// Remove removes entries, and what killed builds have left.
func (c *Cache) Remove(entries []Entry) error {
	var errs []error
	for _, e := range entries {
		errs = append(errs, os.RemoveAll(c.Path(e.Key)), os.RemoveAll(c.Path(e.Key+sumsSuffix)))
	}
	files, err := os.ReadDir(c.Dir)
	for _, f := range files {
		path := filepath.Join(c.Dir, f.Name())
		if (strings.HasPrefix(f.Name(), partialPrefix) || isOrphan(path)) && isAbandoned(path) {
			errs = append(errs, os.RemoveAll(path))
		}
	}
	return errors.Join(append(errs, err)...)
}

// isOrphan reports whether a file has the checksums of an entry that is gone. If that is only about to appear, it is made again.
func isOrphan(path string) bool {
	entry, isSums := strings.CutSuffix(path, sumsSuffix)
	if !isSums {
		return false
	}
	_, err := os.Lstat(entry)
	return errors.Is(err, fs.ErrNotExist)
}

func isAbandoned(path string) bool {
	f, err := os.Open(path)
	if err != nil {
		return false
	}
	defer f.Close()
	// A new one may be about to be locked.
	info, err := f.Stat()
	return err == nil && time.Since(info.ModTime()) > time.Minute && tryLock(f) == nil
}
