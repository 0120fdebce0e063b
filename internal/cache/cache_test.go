package cache

import (
	"errors"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/fixtures"
)

func TestPruneKeepsWhatWasUsedLast(t *testing.T) {
	c := &Cache{Dir: t.TempDir()}
	const size = 1 << 20
	// Use times come from the kernel's clock, so each use waits for its next tick.
	for _, name := range []string{"a", "b", "c", "a"} {
		time.Sleep(Tick)
		f, err := c.File(t.Context(), Built.Key(name), func(f *os.File) error { _, err := f.Write(fixtures.Noise(1, size)); return err })
		fixtures.Check(t, errors.Join(err, f.Close()))
	}
	_, err := c.Folder(t.Context(), Package.Key(), func(string) error { return nil })
	fixtures.Check(t, err)
	if removed, err := c.Prune(size*5/2, time.Time{}); err != nil || len(removed) != 1 || removed[0].Key != Built.Key("b") {
		t.Errorf("removed %v (%v)", removed, err)
	}
	_, err = c.Prune(0, time.Time{})
	if left, _ := c.Entries(); err != nil || len(left) != 1 || left[0].Kind != Package {
		t.Errorf("left %v (%v)", left, err)
	}
}

func TestFailedEntryLeavesNothing(t *testing.T) {
	c := &Cache{Dir: t.TempDir()}
	_, err := c.File(t.Context(), Built.Key(), func(*os.File) error { return os.ErrInvalid })
	if left, _ := os.ReadDir(c.Dir); !errors.Is(err, os.ErrInvalid) || len(left) > 0 {
		t.Errorf("got %v, and %v is left", err, left)
	}
}

func TestFileThatHasJustChangedHasNoIdentity(t *testing.T) {
	path := fixtures.WriteFiles(t, map[string]string{"f": ""}) + "/f"
	var stat unix.Stat_t
	fixtures.Check(t, unix.Stat(path, &stat))
	changed := time.Unix(stat.Ctim.Unix())
	if !Identify(path, &stat, changed).IsZero() || Identify(path, &stat, changed.Add(time.Minute)).IsZero() {
		t.Error("a file is trusted too soon, or never")
	}
}
