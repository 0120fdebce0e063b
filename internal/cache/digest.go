package cache

import (
	"crypto/sha256"
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// DigestOf is [Cache.Digest] for a path.
func (c *Cache) DigestOf(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	return c.Digest(f)
}

// Digest returns the SHA-256 of a file. It reads the file only if the cache does not know it.
func (c *Cache) Digest(f *os.File) (string, error) {
	var stat unix.Stat_t
	now := time.Now()
	if err := unix.Fstat(int(f.Fd()), &stat); err != nil {
		return "", err
	}
	id := Identify(f.Name(), &stat, now)
	key := Note.Key("digest", string(id[:]))
	if note := c.Note(key); note != nil && !id.IsZero() {
		return string(note), nil
	}

	sum := sha256.New()
	if _, err := io.Copy(sum, io.NewSectionReader(f, 0, stat.Size)); err != nil {
		return "", err
	}
	if !id.IsZero() {
		c.SetNote(key, sum.Sum(nil))
	}
	return string(sum.Sum(nil)), nil
}
