// Package cache keeps what is slow to make, under keys that say all there is to say about it.
package cache

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

// A Cache is a folder that any number of processes may use at once.
type Cache struct{ Dir string }

// Key returns a key for a kind of entry and all that it depends on.
func Key(kind string, parts ...string) string {
	return fmt.Sprintf("%s-%.20x", kind, sha256.Sum256(fmt.Appendf(nil, "%q", parts)))
}

// Get returns the path of an entry. If there is none, fill makes it as a file
// or a folder at the path that it is given; the entry appears only if that succeeds.
func (c Cache) Get(ctx context.Context, key string, fill func(path string) error) (string, error) {
	path := filepath.Join(c.Dir, key)
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	lock, err := os.OpenFile(path+".lock", os.O_CREATE|os.O_RDONLY, 0o600)
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := Lock(ctx, lock); err != nil {
		return "", err
	}
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	partial := path + ".partial"
	if err := os.RemoveAll(partial); err != nil {
		return "", err
	}
	if err := fill(partial); err != nil {
		return "", errors.Join(err, os.RemoveAll(partial))
	}
	if err := syncAll(partial); err != nil {
		return "", err
	}
	// Whoever takes the lock from here on finds the entry, so its file can go.
	return path, errors.Join(os.Rename(partial, path), os.RemoveAll(lock.Name()))
}

// syncAll makes sure that a crash of the host cannot leave an entry with a name but no content.
func syncAll(root string) error {
	return filepath.WalkDir(root, func(path string, _ os.DirEntry, err error) error {
		if err != nil {
			return err
		}
		f, err := os.Open(path)
		if err != nil {
			return err
		}
		return errors.Join(f.Sync(), f.Close())
	})
}

// Lock waits until no other open file holds the lock on f. Closing f releases it.
func Lock(ctx context.Context, f *os.File) error {
	for {
		// A blocking flock could not be cancelled.
		err := syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
		if !errors.Is(err, syscall.EWOULDBLOCK) {
			return os.NewSyscallError("flock", err)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(20 * time.Millisecond):
		}
	}
}
