package runner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/bootproof/bootproof/internal/format/qcow2"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/runner/internal/qemu"
)

// A medium is what a drive holds: layers that never change, from the bottom up, and an overlay unless it is read-only.
type medium struct {
	layers  []*source
	overlay *os.File
	size    int64 // of the overlay's disk
	// first is what it held when the test began, or nil if it was blank.
	first *source
}

func (m medium) content() (tree.Content, error) {
	if m.overlay == nil {
		return m.frozenContent()
	}
	return m.under(&source{file: m.overlay, format: qemu.Qcow2}).frozenContent()
}

// under returns the medium with one more layer.
func (m medium) under(top *source) medium {
	m.layers = append(slices.Clip(m.layers), top)
	return m
}

// frozenContent leaves out the overlay.
func (m medium) frozenContent() (c tree.Content, err error) {
	c = tree.Bytes{}
	for _, layer := range m.layers {
		if c, err = layer.disk(c); err != nil {
			return nil, err
		}
	}
	return c, nil
}

func (m medium) firstContent() (tree.Content, error) {
	if m.first == nil {
		return tree.Bytes{}, nil
	}
	return m.first.disk(nil)
}

// A source is an image file that the VM holds open, so that a build which
// replaces it between two boots does not change the disk under the overlay.
type source struct {
	file   *os.File
	format qemu.Format
	// path is set for someone's qcow2, whose backing file is found from there.
	path string
	size int64 // as the guest sees it
}

func (vm *VM) open(path string) (*source, error) {
	// A bundle's images are raw whatever they look like, as a qcow2 could name a file of the host.
	if vm.bundled != nil {
		f, err := bundledFile(vm.bundled, path)
		if err != nil {
			return nil, err
		}
		return rawSource(f)
	}
	if info, err := os.Stat(path); err == nil && (!info.Mode().IsRegular() || info.Size() == 0) {
		return nil, fmt.Errorf("%s is empty or not a regular file", path)
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	vm.owned = append(vm.owned, f)
	if size, ok := qcow2.VirtualSize(f); ok {
		path, err = filepath.Abs(path)
		return &source{file: f, format: qemu.Qcow2, path: path, size: size}, err
	}
	return rawSource(f)
}

func rawSource(f *os.File) (*source, error) {
	size, err := f.Seek(0, io.SeekEnd)
	return &source{file: f, format: qemu.Raw, size: size}, err
}

func (s *source) image(c *qemu.Config) qemu.Image {
	return qemu.Image{Path: cmp.Or(s.path, c.Pass(s.file)), Format: s.format}
}

// disk returns what a guest sees of an image. Only one that the VM has made takes what is below it.
func (s *source) disk(below tree.Content) (tree.Content, error) {
	c, err := tree.OpenFile(s.file, tree.Stamp{})
	switch {
	case err != nil || s.format == qemu.Raw:
		return c, err
	case s.path != "":
		const longestChain = 64
		return readChain(c, s.path, longestChain)
	}
	return qcow2.Read(c, below)
}

// readChain follows an image's backing files, as QEMU does.
func readChain(c tree.Content, path string, depth int) (tree.Content, error) {
	if !qcow2.Is(c) {
		return c, nil
	}
	name := qcow2.BackingFile(c)
	if name == "" || depth == 0 {
		return qcow2.Read(c, nil)
	}
	if !filepath.IsAbs(name) {
		name = filepath.Join(filepath.Dir(path), name)
	}
	info, err := os.Stat(name)
	if err != nil {
		return nil, err
	}
	backing, err := readChain(&tree.HostFile{Path: name, Length: info.Size(), Modified: info.ModTime().UnixNano()}, name, depth-1)
	if err != nil {
		return nil, err
	}
	return qcow2.Read(c, backing)
}

// scratch writes content to a file that vanishes when it is closed.
func scratch(h host.Host, c tree.Content) (*os.File, error) {
	f, err := h.TempFile()
	if err != nil {
		return nil, err
	}
	if err := rewrite(f, c); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

func (vm *VM) scratch(c tree.Content) (*os.File, error) {
	f, err := scratch(vm.host, c)
	if err == nil {
		vm.owned = append(vm.owned, f)
	}
	return f, err
}

// rewrite gives a file other content, unless the file is nil.
func rewrite(f *os.File, c tree.Content) error {
	if f == nil {
		return nil
	}
	image, err := layout.Of(c)
	if err != nil {
		return err
	}
	return cmp.Or(f.Truncate(0), f.Truncate(c.Size()), image.Write(context.Background(), f, nil))
}

// copyOf returns what a small file holds now, or nil for a nil file.
func copyOf(f *os.File) (tree.Content, error) {
	if f == nil {
		return nil, nil
	}
	c, err := tree.OpenFile(f, tree.Stamp{})
	if err != nil {
		return nil, err
	}
	data, err := tree.ReadAll(c)
	return tree.Bytes(data), err
}
