// Package inspect reads anyone's image: its table, its filesystems and their files.
package inspect

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/format/qcow2"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/tree"
)

// An Image is a file, without the compression or the qcow2 that it came in.
type Image struct {
	Name string
	tree.Content
	// Wrapping says what it came in: "raw", "qcow2" or a method of compression.
	Wrapping string
	files    []*os.File
}

// Open opens an image. One that is compressed is unpacked into a temporary file.
func Open(ctx context.Context, h host.Host, path string) (*Image, error) {
	m := &Image{Name: path, Wrapping: "raw"}
	if err := m.open(ctx, h); err != nil {
		return nil, errors.Join(err, m.Close())
	}
	return m, nil
}

func (m *Image) open(ctx context.Context, h host.Host) error {
	if info, err := os.Stat(m.Name); err == nil && info.Mode()&(os.ModeDir|os.ModeNamedPipe|os.ModeCharDevice) != 0 {
		return fmt.Errorf("%s is not an image file", m.Name)
	}
	f, err := os.Open(m.Name)
	if err != nil {
		return err
	}
	m.files = append(m.files, f)
	if m.Content, err = tree.OpenFile(f, tree.Stamp{}); err != nil {
		return err
	}
	if err := m.unwrap(ctx, h); err != nil {
		return fmt.Errorf("%s: %w", m.Name, err)
	}
	return nil
}

func (m *Image) unwrap(ctx context.Context, h host.Host) error {
	method, err := compression.Detect(m.Content)
	if err == nil && method != compression.None {
		var plain *os.File
		if plain, err = h.TempFile(); err != nil {
			return err
		}
		m.files, m.Wrapping = append(m.files, plain), string(method)
		if err = method.Expand(ctx, plain, tree.NewReader(m.Content)); err == nil {
			m.Content, err = tree.OpenFile(plain, tree.Stamp{})
		}
	}
	if err == nil && qcow2.Is(m.Content) {
		m.Wrapping = "qcow2"
		m.Content, err = qcow2.Read(m.Content, nil)
	}
	return err
}

// Close releases the image.
func (m *Image) Close() error {
	var errs []error
	for _, f := range m.files {
		errs = append(errs, f.Close())
	}
	return errors.Join(errs...)
}
