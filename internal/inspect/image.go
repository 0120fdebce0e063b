// Package inspect reads anyone's image: its table, its filesystems and their files.
package inspect

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/bootproof/bootproof/internal/format/superblock"

	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/erofs"
	"github.com/bootproof/bootproof/internal/format/ext4"
	"github.com/bootproof/bootproof/internal/format/fat"
	"github.com/bootproof/bootproof/internal/format/initrd"
	"github.com/bootproof/bootproof/internal/format/iso9660"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/format/qcow2"
	"github.com/bootproof/bootproof/internal/format/squashfs"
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

// ErrNoVolume means that something holds no filesystem that is known here.
var ErrNoVolume = errors.New("it holds no FAT, ext4, squashfs, erofs, ISO 9660 or cpio")

// ReadVolume reads the filesystem or the archive in c.
func ReadVolume(c tree.Content) (decode.Volume, error) {
	for _, format := range []struct {
		is   func(tree.Content) bool
		read func(tree.Content) (decode.Volume, error)
	}{
		{squashfs.Is, squashfs.Read},
		{initrd.Is, initrd.Read},
		{erofs.Is, erofs.Read},
		{fat.Is, fat.Read},
		{ext4.Is, ext4.Read},
		{iso9660.Is, iso9660.Read},
	} {
		if format.is(c) {
			return format.read(c)
		}
	}
	return decode.Volume{}, ErrNoVolume
}

// ReadTable reads a disk's partition table. A FAT volume has none, though its first sector is much like one.
func ReadTable(c tree.Content) (partition.Table, error) {
	if fat.Is(c) {
		return partition.Table{}, partition.ErrNoTable
	}
	t, err := partition.Read(c)
	// An MBR does not say how large its sectors are. Where its filesystems turn out to be does.
	holdsOne := func(scale int64) bool {
		return slices.ContainsFunc(t.Entries, func(e partition.Entry) bool {
			content, err := Partition(c, partition.Entry{Offset: e.Offset * scale, Size: e.Size * scale})
			return err == nil && superblock.Probe(content).Format != ""
		})
	}
	if t.Scheme == partition.MBR && holdsOne(8) && !holdsOne(1) {
		for i, e := range t.Entries {
			t.SectorSize, t.Entries[i].Offset, t.Entries[i].Size = 4096, e.Offset*8, e.Size*8
		}
	}
	return t, err
}

// Partition returns the content of a partition.
func Partition(disk tree.Content, e partition.Entry) (tree.Content, error) {
	if e.Offset < 0 || e.Size < 0 || e.Offset > disk.Size()-e.Size {
		return nil, errors.New("it reaches past the end of the image, which may be cut short")
	}
	return tree.Slice(disk, tree.Range{Offset: e.Offset, Length: e.Size}), nil
}

// PartitionName names a partition for people.
func PartitionName(e partition.Entry) string {
	if e.Label == "" {
		return fmt.Sprint("partition ", e.Number)
	}
	return fmt.Sprintf("partition %d %q", e.Number, e.Label)
}
