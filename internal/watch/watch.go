// Package watch waits for files and folders to change.
//
// It compares their metadata now and then. The kernel's notices would need a watch for each folder,
// and do not come from network filesystems or the folders of many containers.
package watch

import (
	"context"
	"encoding/binary"
	"hash/maphash"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// A Set is paths, each as it was when it was added. Any goroutine may use it.
type Set struct {
	seed maphash.Seed

	mu      sync.Mutex
	sums    map[source]uint64
	ignored []string
}

// A source is a path with all below it, or else the matches of a pattern in that folder.
type source struct{ path, pattern string }

// New returns an empty set. What is at or below the ignored paths never counts as a change.
func New(ignored ...string) *Set {
	s := &Set{seed: maphash.MakeSeed(), sums: map[source]uint64{}}
	for _, path := range ignored {
		s.ignored = append(s.ignored, resolve(path))
	}
	return s
}

// Add adds a file, or a folder with all that is in it. It need not exist. Call it before the path is read.
func (s *Set) Add(path string) { s.add(source{path: path}) }

// AddMatches adds those files of a folder whose names match a pattern, also any that appear later.
func (s *Set) AddMatches(dir, pattern string) { s.add(source{path: dir, pattern: pattern}) }

func (s *Set) add(from source) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, known := s.sums[from]; !known {
		s.sums[from] = s.sum(from)
	}
}

// Wait returns a path that has changed since it was added, once nothing is changing any more.
func (s *Set) Wait(ctx context.Context) (changed string, err error) {
	const shortestPause = 200 * time.Millisecond
	for {
		began := time.Now()
		latest := s.look()
		if latest == "" && changed != "" {
			return changed, nil
		}
		// Looking takes a tenth of a core at most.
		pause := max(shortestPause, 10*time.Since(began))
		if latest != "" {
			changed, pause = latest, shortestPause
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}
}

// look returns a path that has changed since the last look, or "".
func (s *Set) look() (changed string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, from := range slices.Collect(maps.Keys(s.sums)) {
		if now := s.sum(from); now != s.sums[from] {
			s.sums[from], changed = now, filepath.Join(from.path, from.pattern)
		}
	}
	return changed
}

// sum returns a digest of the metadata of a source. What cannot be read is left out.
func (s *Set) sum(from source) uint64 {
	var hash maphash.Hash
	hash.SetSeed(s.seed)
	if from.pattern == "" {
		s.walk(&hash, from.path)
		return hash.Sum64()
	}
	names, _ := fs.Glob(os.DirFS(from.path), from.pattern)
	for _, name := range names {
		s.walk(&hash, filepath.Join(from.path, name))
	}
	return hash.Sum64()
}

func (s *Set) walk(hash *maphash.Hash, root string) {
	_ = filepath.WalkDir(resolve(root), func(path string, entry fs.DirEntry, _ error) error {
		switch {
		case entry == nil:
		case entry.IsDir() && (entry.Name() == ".git" || slices.Contains(s.ignored, path)):
			return fs.SkipDir
		case !slices.Contains(s.ignored, path):
			addMetadata(hash, path)
		}
		return nil
	})
}

// addMetadata leaves out the times of a folder, which change with each scratch file of an editor's.
func addMetadata(hash *maphash.Hash, path string) {
	var stat unix.Stat_t
	if unix.Lstat(path, &stat) != nil {
		return
	}
	facts := []int64{int64(stat.Mode), int64(stat.Uid), int64(stat.Gid)}
	if stat.Mode&unix.S_IFMT != unix.S_IFDIR {
		facts = append(facts, int64(stat.Ino), stat.Size, stat.Mtim.Nano(), stat.Ctim.Nano())
	}
	_, _ = hash.WriteString(path) // a hash cannot fail
	_ = binary.Write(hash, binary.LittleEndian, facts)
}

// resolve returns a path as an absolute one with no links, as far as it exists.
func resolve(path string) string {
	path, _ = filepath.Abs(path) // with no working folder, nothing is found
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	if parent := filepath.Dir(path); parent != path {
		return filepath.Join(resolve(parent), filepath.Base(path))
	}
	return path
}
