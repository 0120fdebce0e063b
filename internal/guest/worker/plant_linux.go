package worker

import (
	"io"
	"os"
	"slices"
	"syscall"

	"github.com/bootproof/bootproof/internal/guest/early"
)

// A planting is a tree that has been written to a folder.
type planting struct {
	dir    string
	inodes map[uint64]plantedInode
	// pins are open, so that no later file gets the number of their inodes.
	pins []*os.File
}

type plantedInode struct {
	path    string
	changed syscall.Timespec
	pinned  bool
}

// plant writes the tree that the host sends.
func plant(host *conn, dir string) (*planting, error) {
	syscall.Umask(0)
	p := &planting{dir: dir, inodes: map[uint64]plantedInode{}}
	var entries []Entry
	for {
		var e Entry
		if err := host.decoder.Decode(&e); err != nil {
			return nil, err
		}
		if e.Path == "" {
			break
		}
		if err := p.create(e, host.in); err != nil {
			return nil, early.Wrap(e.Path, err)
		}
		if e.LinkTo == "" {
			entries = append(entries, e)
		}
	}
	// Metadata comes last. A new entry would change its folder's time, and inherit its group and its default ACL.
	for _, e := range slices.Backward(entries) {
		if err := p.finish(e); err != nil {
			return nil, early.Wrap(e.Path, err)
		}
	}
	return p, p.awaitTick()
}

func (p *planting) create(e Entry, data io.Reader) error {
	path := p.dir + e.Path
	if e.LinkTo != "" {
		return os.Link(p.dir+e.LinkTo, path)
	}
	switch e.Mode & syscall.S_IFMT {
	case syscall.S_IFDIR:
		return syscall.Mkdir(path, e.Mode&0o777)
	case syscall.S_IFREG:
		return createFile(path, e, data)
	case syscall.S_IFLNK:
		return syscall.Symlink(e.Target, path)
	case syscall.S_IFIFO:
		return syscall.Mkfifo(path, e.Mode&0o777)
	}
	// A namespace cannot make a device. A socket stands in: it can be moved and removed, and not opened.
	return syscall.Mknod(path, syscall.S_IFSOCK|e.Mode&0o777, 0)
}

func createFile(path string, e Entry, data io.Reader) error {
	fd, err := syscall.Open(path, syscall.O_WRONLY|syscall.O_CREAT|syscall.O_EXCL|syscall.O_CLOEXEC, e.Mode&0o777)
	if err != nil {
		return err
	}
	f := os.NewFile(uintptr(fd), path)
	defer f.Close()
	end := int64(0)
	for _, extent := range e.Extents {
		n, err := io.CopyBuffer(io.NewOffsetWriter(f, extent.Offset), io.LimitReader(data, extent.Length), copyBuffer)
		if err != nil {
			return err
		}
		if n < extent.Length {
			return io.ErrUnexpectedEOF
		}
		end = extent.Offset + extent.Length
	}
	if end == e.Size {
		return nil
	}
	return f.Truncate(e.Size)
}

var copyBuffer = make([]byte, 256<<10)

// finish gives an inode its metadata, and notes how it then stands.
func (p *planting) finish(e Entry) error {
	path := p.dir + e.Path
	if err := setMetadata(path, e); err != nil {
		return err
	}
	var stat syscall.Stat_t
	if err := syscall.Lstat(path, &stat); err != nil {
		return err
	}
	p.inodes[stat.Ino] = plantedInode{path: e.Path, changed: stat.Ctim, pinned: e.Pinned}
	if !e.Pinned {
		return nil
	}
	const pathOnly = 0x200000 // O_PATH
	pin, err := os.OpenFile(path, pathOnly|syscall.O_NOFOLLOW, 0)
	p.pins = append(p.pins, pin)
	return err
}

// setMetadata starts with the owner, as a change of owner clears the setuid bit and file capabilities.
func setMetadata(path string, e Entry) error {
	if e.UID != 0 || e.GID != 0 {
		if err := syscall.Lchown(path, int(e.UID), int(e.GID)); err != nil {
			return err
		}
	}
	if e.Mode&(syscall.S_ISUID|syscall.S_ISGID|syscall.S_ISVTX) != 0 {
		if err := syscall.Chmod(path, e.Mode&0o7777); err != nil {
			return err
		}
	}
	for name, value := range e.Xattrs {
		if err := setXattr(path, name, value); err != nil {
			return early.Wrap("set "+name, err)
		}
	}
	return setTime(path, e.Time)
}

// awaitTick returns once the filesystem's clock has moved on, so that any later change shows in a ctime.
func (p *planting) awaitTick() error {
	var first, now syscall.Stat_t
	for i := 0; now.Ctim == first.Ctim; i++ {
		// The top folder was finished last. Its content is not judged by its ctime.
		if err := syscall.Lchown(p.dir, -1, -1); err != nil {
			return err
		}
		if err := syscall.Lstat(p.dir, &now); err != nil {
			return err
		}
		if i == 0 {
			first = now
		}
	}
	return nil
}
