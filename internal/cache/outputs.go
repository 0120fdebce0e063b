package cache

import (
	"encoding/binary"
	"maps"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// The cache knows what each output holds, chunk by chunk. So a build can see
// that one is up to date, or patch an earlier one and not write all of it.

// identifyOutput needs no tick to pass: Backdate has seen to it that any write moves the mtime.
func identifyOutput(path string) (id tree.Stamp, links uint64) {
	var stat unix.Stat_t
	if unix.Lstat(path, &stat) != nil || stat.Ctim.Nsec == 0 {
		return id, 0
	}
	return Identify(path, &stat, time.Unix(stat.Ctim.Unix()).Add(Tick)), uint64(stat.Nlink)
}

// Backdate prepares a file that has just been written for Remember.
func Backdate(path string) error { return os.Chtimes(path, time.Time{}, time.Now().Add(-Tick)) }

// Remember notes what the file at an absolute path holds.
func (c *Cache) Remember(path string, stamps layout.Stamps) {
	id, _ := identifyOutput(path)
	note := id[:]
	for _, at := range slices.Sorted(maps.Keys(stamps)) {
		stamp := stamps[at]
		note = append(binary.LittleEndian.AppendUint64(note, uint64(at)), stamp[:]...)
	}
	c.SetNote(Note.Key("output", path), note)
}

// Recall returns what Remember noted, or nil if the file may have changed since.
func (c *Cache) Recall(path string) layout.Stamps {
	note := c.Note(Note.Key("output", path))
	id, _ := identifyOutput(path)
	if id.IsZero() || len(note) < len(id) || tree.Stamp(note) != id {
		return nil
	}
	stamps := layout.Stamps{}
	for chunk := range slices.Chunk(note[len(id):], 8+len(id)) {
		stamps[int64(binary.LittleEndian.Uint64(chunk))] = tree.Stamp(chunk[8:])
	}
	return stamps
}

// Replace renames a file onto an output, and keeps the old output as a spare if it can.
// Otherwise that may be left at the staged file's path.
func (c *Cache) Replace(staged, output string) error {
	old := c.Recall(output)
	// On ext4 a plain rename onto a file would first wait for the new one's blocks to be allocated.
	if old == nil || !exchange(staged, output) {
		return os.Rename(staged, output)
	}
	if spare := c.Path(Spare.Key(output)); os.RemoveAll(spare) == nil && os.Rename(staged, spare) == nil {
		c.Remember(spare, old)
	}
	return nil
}

// TakeSpare moves an output's spare to a path, and returns it open with what
// it holds. It returns nil if there is none, or if anyone else could see it change.
func (c *Cache) TakeSpare(output, path string) (*os.File, layout.Stamps) {
	if c == nil {
		return nil, nil
	}
	spare := c.Path(Spare.Key(output))
	stamps := c.Recall(spare)
	if _, links := identifyOutput(spare); stamps == nil || links != 1 || os.Rename(spare, path) != nil {
		return nil, nil
	}
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil || !isOnlyOpenHere(f) {
		_, _ = f.Close(), os.Remove(path) // the caller creates it anew
		return nil, nil
	}
	return f, stamps
}
