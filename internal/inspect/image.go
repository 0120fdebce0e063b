// Package inspect reads anyone's image: its table, its filesystems and their files.
package inspect

import (
	"context"
	"errors"

	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/format/diskform"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/tree"
)

// An Image is a file, without the compression or the form that it came in.
type Image struct {
	Name string
	tree.Content
	// Wrapping says what it came in: a form such as "qcow2", or for a raw image, its method of compression or "raw".
	Wrapping string
	files    *diskform.Image
}

// Open opens an image. One that is compressed is unpacked into a temporary file. It may name only files that are beside it.
func Open(ctx context.Context, h host.Host, path string) (*Image, error) {
	files, err := diskform.Open(ctx, path, diskform.Options{TempFile: h.TempFile})
	if err != nil {
		return nil, err
	}
	disk, err := files.Read()
	if err != nil {
		return nil, errors.Join(err, files.Close())
	}
	m := &Image{Name: path, Content: disk.Content, Wrapping: string(files.Form()), files: files}
	if files.Form() == diskform.Raw && files.Compression != compression.None {
		m.Wrapping = string(files.Compression)
	}
	if disk.SectorSize == partition.LargeSector {
		m.Content = largeSectors{disk.Content}
	}
	return m, nil
}

// Close releases the image.
func (m *Image) Close() error { return m.files.Close() }

// largeSectors is a disk whose form says that its sectors have 4 KiB.
type largeSectors struct{ tree.Content }

func (d largeSectors) NextData(off int64) int64 { return tree.NextData(d.Content, off) }
