package tree

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// A HostFile is a file on the host that is opened for each read, as a tree may hold more than can be open at once.
type HostFile struct {
	Path   string
	Length int64
	// Modified is its mtime in nanoseconds. Reading fails once that or the length is no longer so.
	Modified int64
	// ID stands for the whole file.
	ID Stamp
}

// Size implements Content.
func (h *HostFile) Size() int64 { return h.Length }

// Stamp implements Content.
func (h *HostFile) Stamp(r Range) Stamp {
	if r.Length == h.Length {
		return h.ID
	}
	return h.ID.With(r.Offset, r.Length)
}

// Fill implements Content.
func (h *HostFile) Fill(p []byte, off int64) error {
	return h.with(func(fd int) error { return heldFile{h, fd}.Fill(p, off) })
}

// NextData implements the function of that name.
func (h *HostFile) NextData(off int64) int64 {
	_ = h.with(func(fd int) error { off = seekData(fd, off, h.Length); return nil }) // the next read reports it
	return off
}

// with does without os.File, which would double the system calls for a small file.
func (h *HostFile) with(use func(fd int) error) error {
	fd, err := -1, error(unix.EINTR)
	for errors.Is(err, unix.EINTR) {
		fd, err = unix.Open(h.Path, unix.O_RDONLY|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	}
	if err != nil {
		return &os.PathError{Op: "open", Path: h.Path, Err: err}
	}
	err = use(fd)
	var now unix.Stat_t
	if unix.Fstat(fd, &now) != nil || now.Size != h.Length || now.Mtim.Nano() != h.Modified {
		err = Changed(h.Path)
	}
	return cmp.Or(err, unix.Close(fd))
}

// A heldFile is a HostFile while it is open.
type heldFile struct {
	*HostFile
	fd int
}

func (h heldFile) NextData(off int64) int64 { return seekData(h.fd, off, h.Length) }

func (h heldFile) Fill(p []byte, off int64) error {
	for len(p) > 0 {
		switch n, err := unix.Pread(h.fd, p, off); {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return &os.PathError{Op: "read", Path: h.Path, Err: err}
		case n == 0:
			return Changed(h.Path)
		default:
			p, off = p[n:], off+int64(n)
		}
	}
	return nil
}

func seekData(fd int, off, size int64) int64 {
	next, err := unix.Seek(fd, off, unix.SEEK_DATA)
	switch {
	case errors.Is(err, unix.ENXIO):
		return size
	case err != nil:
		return off
	}
	return next
}

// Changed returns the error for a file that was written to while it was in use.
func Changed(path string) error { return fmt.Errorf("%s changed while it was being read", path) }

// OpenFile returns all of f as content, for which id stands. The caller keeps f open while that is in use.
func OpenFile(f *os.File, id Stamp) (Content, error) {
	size, err := f.Seek(0, io.SeekEnd) // also right for a block device
	return openFile{f, size, id}, err
}

type openFile struct {
	file *os.File
	size int64
	id   Stamp
}

func (f openFile) Size() int64              { return f.size }
func (f openFile) Stamp(r Range) Stamp      { return f.id.With(r.Offset, r.Length) }
func (f openFile) NextData(off int64) int64 { return seekData(int(f.file.Fd()), off, f.size) }

func (f openFile) Fill(p []byte, off int64) error {
	_, err := f.file.ReadAt(p, off)
	if errors.Is(err, io.EOF) {
		return Changed(f.file.Name())
	}
	return err
}
