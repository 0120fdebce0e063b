package worker

import (
	"errors"
	"io"
	"os"
	"path"
	"slices"
	"syscall"

	"github.com/bootproof/bootproof/internal/guest/early"
)

// A reporter tells the host what a planted tree has become.
type reporter struct {
	*planting
	host *conn
	data *os.File
	lent []string
	// names has the first path of each inode that has several.
	names map[uint64]string
}

func (p *planting) report(host *conn, lent []string) error {
	r := reporter{planting: p, host: host, data: os.NewFile(DataFD, "data"), lent: lent, names: map[uint64]string{}}
	return r.walk("/")
}

func (r *reporter) walk(name string) error {
	if slices.Contains(r.lent, name) {
		return nil
	}
	e, err := r.describe(name)
	if err != nil {
		return early.Wrap(name, err)
	}
	if err := r.host.send(Report{Entry: e}); err != nil {
		return err
	}
	if e.Mode&syscall.S_IFMT != syscall.S_IFDIR {
		return nil
	}
	children, err := os.ReadDir(r.dir + name)
	if err != nil {
		return err
	}
	for _, child := range children {
		if err := r.walk(path.Join(name, child.Name())); err != nil {
			return err
		}
	}
	return nil
}

// describe returns the entry of a path. If that is a file with new content, it appends this to the data.
func (r *reporter) describe(name string) (e *Entry, err error) {
	var stat syscall.Stat_t
	if err := syscall.Lstat(r.dir+name, &stat); err != nil {
		return nil, err
	}
	kind := stat.Mode & syscall.S_IFMT
	if stat.Nlink > 1 && kind != syscall.S_IFDIR && kind != syscall.S_IFSOCK {
		if first := r.names[stat.Ino]; first != "" {
			return &Entry{Path: name, LinkTo: first}, nil
		}
		r.names[stat.Ino] = name
	}

	e = &Entry{Path: name, Mode: stat.Mode, UID: stat.Uid, GID: stat.Gid, Size: stat.Size}
	planted, known := r.inodes[stat.Ino]
	e.Unchanged = known && planted.changed == stat.Ctim
	if e.Unchanged || planted.pinned {
		e.Was = planted.path
	}
	if e.Xattrs, err = getXattrs(r.dir + name); err != nil {
		return nil, err
	}
	switch {
	case kind == syscall.S_IFLNK:
		e.Target, err = os.Readlink(r.dir + name)
	case kind == syscall.S_IFREG && !e.Unchanged:
		e.Extents, err = r.copyData(name, stat.Size)
	}
	return e, err
}

// copyData appends a file's bytes to the data, without its holes.
func (r *reporter) copyData(name string, size int64) (extents []Extent, err error) {
	const seekData, seekHole = 3, 4
	f, err := os.Open(r.dir + name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	for end := int64(0); end < size; {
		start, err := f.Seek(end, seekData)
		if errors.Is(err, syscall.ENXIO) {
			break // the rest is a hole
		}
		if err != nil {
			return nil, err
		}
		if end, err = f.Seek(start, seekHole); err != nil {
			return nil, err
		}
		if _, err := f.Seek(start, io.SeekStart); err != nil {
			return nil, err
		}
		if _, err := io.CopyN(r.data, f, end-start); err != nil {
			return nil, err
		}
		extents = append(extents, Extent{Offset: start, Length: end - start})
	}
	return extents, nil
}
