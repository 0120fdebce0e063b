package tree

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// Content is the bytes of a file, which stay where they are until an image is written.
type Content interface {
	Size() int64
	Open() (Reader, error)
}

// A Reader is open Content.
type Reader interface {
	io.ReaderAt
	io.Closer
}

// ReadAll returns all of c.
func ReadAll(c Content) ([]byte, error) { return ReadHead(c, c.Size()) }

// ReadHead returns the first n bytes of c, or all of them if there are fewer.
func ReadHead(c Content, n int64) ([]byte, error) {
	head := make([]byte, min(n, c.Size()))
	return head, ReadFull(c, head, 0)
}

// ReadFull fills p from c at off.
func ReadFull(c Content, p []byte, off int64) error {
	r, err := c.Open()
	if err != nil {
		return err
	}
	defer r.Close()
	if n, err := r.ReadAt(p, off); n < len(p) {
		return err
	}
	return nil
}

// Bytes is Content held in memory.
type Bytes []byte

// Size implements Content.
func (b Bytes) Size() int64 { return int64(len(b)) }

// Open implements Content.
func (b Bytes) Open() (Reader, error) { return bytesReader{bytes.NewReader(b)}, nil }

type bytesReader struct{ *bytes.Reader }

func (bytesReader) Close() error { return nil }

// HostFile returns the content of the file at path, which has the given size.
// Reading it fails if the size has changed since.
func HostFile(path string, size int64) Content { return hostFile{path, size} }

type hostFile struct {
	path string
	size int64
}

func (h hostFile) Size() int64 { return h.size }

func (h hostFile) Open() (Reader, error) {
	f, err := os.Open(h.path)
	if err != nil {
		return nil, err
	}
	if end, err := f.Seek(0, io.SeekEnd); err != nil || end != h.size {
		return nil, errors.Join(changed(f), err, f.Close())
	}
	return ownedSection{section{f, 0, h.size}}, nil
}

// Section returns a part of f as content. The caller keeps f open while it is in use.
func Section(f *os.File, off, size int64) Content { return section{f, off, size} }

type section struct {
	file      *os.File
	off, size int64
}

func (s section) Size() int64           { return s.size }
func (s section) Open() (Reader, error) { return s, nil }
func (s section) Close() error          { return nil }

func (s section) ReadAt(p []byte, off int64) (int, error) {
	n, err := io.NewSectionReader(s.file, s.off, s.size).ReadAt(p, off)
	if errors.Is(err, io.EOF) && off+int64(n) < s.size {
		err = changed(s.file)
	}
	return n, err
}

// skipHole returns the first offset from off on that the host does not know to be a hole.
func (s section) skipHole(off int64) int64 {
	next, err := s.file.Seek(s.off+off, unix.SEEK_DATA)
	switch {
	case errors.Is(err, unix.ENXIO):
		return s.size
	case err != nil:
		return off
	}
	return next - s.off
}

type ownedSection struct{ section }

func (s ownedSection) Close() error { return s.file.Close() }

func changed(f *os.File) error { return fmt.Errorf("%s changed during the build", f.Name()) }

// Padded returns c followed by zeros up to size.
func Padded(c Content, size int64) Content { return padded{c, size} }

type padded struct {
	inner Content
	size  int64
}

func (p padded) Size() int64           { return p.size }
func (p padded) Open() (Reader, error) { return p, nil }
func (p padded) Close() error          { return nil }

func (p padded) ReadAt(buf []byte, off int64) (int, error) {
	within := func(size int64) []byte { return buf[:max(0, min(int64(len(buf)), size-off))] }
	all, data := within(p.size), within(p.inner.Size())
	if err := ReadFull(p.inner, data, off); err != nil {
		return 0, err
	}
	clear(all[len(data):])
	if len(all) < len(buf) {
		return len(all), io.EOF
	}
	return len(all), nil
}
