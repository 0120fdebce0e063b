// Package source fills trees from the host: folders, archives, packages and programs.
package source

import (
	"errors"
	"io"
	"os"

	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/tree"
)

// A Reader fills trees. Their content refers to files that it holds open, so it is closed after the last image is written.
type Reader struct {
	Host host.Host
	// NoCache unpacks compressed archives anew each time.
	NoCache bool
	// Exclude is a folder that copies leave out: the one that the build writes to. It may be nil.
	Exclude os.FileInfo
	// Progress and Warn must not be nil.
	Progress, Warn func(message string)

	files []*os.File
}

// A File is an open file with the name that messages use for it.
type File struct {
	Name string
	file *os.File
	// The file is these bytes of the underlying one.
	offset, size int64
}

// NewFile returns all of f, which stays the caller's to close.
func NewFile(name string, f *os.File) (File, error) {
	size, err := f.Seek(0, io.SeekEnd) // also right for a block device
	return File{Name: name, file: f, size: size}, err
}

// Content returns the file's bytes.
func (f File) Content() tree.Content { return tree.Section(f.file, f.offset, f.size) }

func (f File) reader() *io.SectionReader { return io.NewSectionReader(f.file, f.offset, f.size) }

func (f File) part(offset, size int64) File {
	return File{Name: f.Name, file: f.file, offset: f.offset + offset, size: size}
}

// Open opens a file on the host until the Reader is closed.
func (r *Reader) Open(path string) (File, error) {
	// Opening a named pipe would wait for a writer.
	if info, err := os.Stat(path); err == nil && info.Mode()&(os.ModeNamedPipe|os.ModeSocket|os.ModeCharDevice|os.ModeDir) != 0 {
		return File{}, errors.New(path + " is not a regular file")
	}
	f, err := os.Open(path)
	if err != nil {
		return File{}, err
	}
	r.files = append(r.files, f)
	return NewFile(path, f)
}

func (r *Reader) tempFile() (*os.File, error) {
	f, err := r.Host.TempFile()
	if f != nil {
		r.files = append(r.files, f)
	}
	return f, err
}

// Close releases the files.
func (r *Reader) Close() error {
	var errs []error
	for _, f := range r.files {
		errs = append(errs, f.Close())
	}
	return errors.Join(errs...)
}
