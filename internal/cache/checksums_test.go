package cache

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/tree"
)

// sample has data, a hole, and a last chunk that is short.
var sample = bytes.Join([][]byte{fixtures.Noise(1, 3*chunkSize), make([]byte, 20*chunkSize), fixtures.Noise(2, chunkSize+9)}, nil)

// A maker writes the sample, and counts how often.
type maker struct{ calls int }

func (m *maker) fill(f *os.File) error {
	m.calls++
	_, headErr := f.WriteAt(sample[:3*chunkSize], 0)
	_, tailErr := f.WriteAt(sample[23*chunkSize:], 23*chunkSize)
	return errors.Join(headErr, tailErr)
}

// damage changes a file and keeps its size and its mtime.
func damage(t *testing.T, path string, change func(*os.File) error) {
	t.Helper()
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	fixtures.Check(t, err)
	info, err := f.Stat()
	fixtures.Check(t, err)
	fixtures.Check(t, errors.Join(change(f), f.Truncate(info.Size()), f.Close(), os.Chtimes(path, time.Time{}, info.ModTime())))
}

func flip(at int) func(*os.File) error {
	return func(f *os.File) error {
		_, err := f.WriteAt([]byte{^sample[at]}, int64(at))
		return err
	}
}

func (m *maker) wantSample(t *testing.T, c *Cache, key Key, calls int) {
	t.Helper()
	f, err := c.File(t.Context(), key, m.fill)
	fixtures.Check(t, err)
	fixtures.Check(t, f.Close())
	if same := fixtures.ReadFile(t, c.Path(key)) == string(sample); !same || m.calls != calls {
		t.Errorf("%s is right: %t; it was made %d times, want %d", key, same, m.calls, calls)
	}
}

func TestDamagedFileIsMadeAgain(t *testing.T) {
	for _, kind := range []Kind{Built, Download, Unpacked, Init} {
		c, m := &Cache{Dir: t.TempDir()}, &maker{}
		m.wantSample(t, c, kind.Key(), 1)
		m.wantSample(t, c, kind.Key(), 1)
		for i, at := range []int{0, 12 * chunkSize, len(sample) - 1} {
			damage(t, c.Path(kind.Key()), flip(at))
			m.wantSample(t, c, kind.Key(), 2+i)
		}
	}
}

func TestDownloadWithoutChecksumsIsJudgedByItsDigest(t *testing.T) {
	c, m := &Cache{Dir: t.TempDir()}, &maker{}
	key := Download.Key(fmt.Sprintf("%x", sha256.Sum256(sample)))
	m.wantSample(t, c, key, 1)
	fixtures.Check(t, os.Remove(c.Path(key+sumsSuffix)))
	m.wantSample(t, c, key, 1)
	fixtures.Check(t, os.Remove(c.Path(key+sumsSuffix)))
	damage(t, c.Path(key), flip(5))
	m.wantSample(t, c, key, 2)
}

func TestContentIsCheckedAsItIsRead(t *testing.T) {
	for name, change := range map[string]func(*os.File) error{
		"a bit":      flip(len(sample) - 1),
		"a new hole": func(f *os.File) error { return f.Truncate(2 * chunkSize) },
	} {
		c, m := &Cache{Dir: t.TempDir()}, &maker{}
		m.wantSample(t, c, Built.Key(), 1)
		damage(t, c.Path(Built.Key()), change)
		content, f, err := c.Content(t.Context(), Built.Key(), m.fill)
		fixtures.Check(t, err)
		if _, err := tree.ReadHead(content, chunkSize+100); err != nil || c.Damage() != nil {
			t.Errorf("%s: the part that is sound gives %v", name, err)
		}
		if next := tree.NextData(content, 2*chunkSize); next != 2*chunkSize {
			t.Errorf("%s: data is taken for a hole up to %d", name, next)
		}
		if _, err := tree.ReadAll(content); !errors.Is(err, ErrDamaged) || c.Damage() == nil {
			t.Errorf("%s: the whole gives %v", name, err)
		}
		c.SetNote(Note.Key(), []byte("made of it"))
		if c.Note(Note.Key()) != nil {
			t.Errorf("%s: the cache took a note after the damage", name)
		}
		fixtures.Check(t, f.Close())
		m.wantSample(t, &Cache{Dir: c.Dir}, Built.Key(), 2)
	}
}

func TestDamagedFolderIsMadeAgain(t *testing.T) {
	c := &Cache{Dir: t.TempDir()}
	calls := 0
	want := func(wantCalls int) string {
		t.Helper()
		dir, err := c.Folder(t.Context(), Package.Key(), func(dir string) error {
			calls++
			return os.WriteFile(filepath.Join(dir, "a.deb"), sample, 0o600)
		})
		fixtures.Check(t, err)
		if same := fixtures.ReadFile(t, dir, "a.deb") == string(sample); !same || calls != wantCalls {
			t.Errorf("the file is right: %t; it was made %d times, want %d", same, calls, wantCalls)
		}
		return filepath.Join(dir, "a.deb")
	}
	want(1)
	damage(t, want(1), flip(7))
	want(2)
}
