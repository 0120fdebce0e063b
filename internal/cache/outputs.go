package cache

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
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

// TakeSpare moves an output's spare to a path, and returns it open with what it holds. It returns nil if there is none,
// if anyone else could see it change, or if a new file at that path would have another owner, mode or ACL.
func (c *Cache) TakeSpare(output, path string) (*os.File, layout.Stamps) {
	if c == nil {
		return nil, nil
	}
	spare := c.Path(Spare.Key(output))
	stamps := c.Recall(spare)
	_, links := identifyOutput(spare)
	if stamps == nil || links != 1 || !isLikeNew(spare, path) || os.Rename(spare, path) != nil {
		return nil, nil
	}
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil || !isOnlyOpenHere(f) {
		_, _ = f.Close(), os.Remove(path) // the caller creates it anew
		return nil, nil
	}
	return f, stamps
}

// isLikeNew reports whether a file has the metadata that one created at path gets from the umask and from its folder.
func isLikeNew(file, path string) bool {
	probe, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return false
	}
	has, hasErr := metadataOf(file)
	wanted, wantedErr := metadataOf(path)
	return errors.Join(hasErr, wantedErr, probe.Close(), os.Remove(path)) == nil && has == wanted
}

// metadataOf describes a file's owner, mode and xattrs, among which are its ACL and its security label.
func metadataOf(path string) (string, error) {
	const xattrLimit = 64 << 10 // Linux's, for a value and for the list of names
	var stat unix.Stat_t
	if err := unix.Lstat(path, &stat); err != nil {
		return "", err
	}
	buf := make([]byte, xattrLimit)
	n, err := unix.Listxattr(path, buf)
	if errors.Is(err, unix.ENOTSUP) {
		n, err = 0, nil
	}
	if err != nil {
		return "", err
	}
	xattrs := map[string]string{}
	for name := range strings.FieldsFuncSeq(string(buf[:n]), func(r rune) bool { return r == 0 }) {
		n, err := unix.Getxattr(path, name, buf)
		if err != nil {
			return "", err
		}
		xattrs[name] = string(buf[:n])
	}
	return fmt.Sprintf("%d:%d %o %q", stat.Uid, stat.Gid, stat.Mode, xattrs), nil
}
