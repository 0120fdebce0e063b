package vm

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/diskform"
	"github.com/bootproof/bootproof/internal/format/qcow2"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/tree"
)

// Format is that of an image file, as QEMU names it.
type Format string

// The formats that QEMU is given.
const (
	Raw   Format = "raw"
	Qcow2 Format = "qcow2"
)

// A Layer is one of the files of a disk image. What it does not hold comes from the layers below it.
type Layer struct {
	File   *os.File
	Format Format
	// Path is set for a qcow2 whose backing file only QEMU can open, such as one on a network. QEMU finds that from here.
	Path string
}

// RawImage returns an image of an open file, which is raw whatever it looks like.
func RawImage(name string, f *os.File) *File {
	return &File{Name: name, layers: []Layer{{File: f, Format: Raw}}}
}

// OpenRaw is [RawImage] for a path. The store holds the file open, so a build that replaces it changes nothing here.
func (s *Store) OpenRaw(name, path string) (*File, error) {
	f, err := s.open(path)
	if err != nil {
		return nil, err
	}
	return RawImage(name, f), nil
}

// OpenImage is [Store.OpenRaw] for an image in any form, which may be compressed. The store also holds its backing files.
// It returns the size of the sectors too, or 0 if the form does not say.
//
// QEMU gets only raw and qcow2 files, as it cannot save the state of a machine that has any other. Those are copied to a raw one.
func (env Env) OpenImage(name, path string) (_ *File, sectorSize int, err error) {
	path, err = filepath.Abs(path)
	if err != nil {
		return nil, 0, err
	}
	opts := diskform.Options{TempFile: env.Host.TempFile, AnyBackingFile: true, KeepArchives: true}
	image, err := diskform.Open(context.Background(), path, opts)
	if err != nil {
		return nil, 0, err
	}
	env.Store.Keep(image)

	f := &File{Name: name}
	for _, from := range image.Layers {
		layer := Layer{File: from.File, Format: Raw}
		switch {
		case from.NeedsQEMU:
			layer.Format, layer.Path = Qcow2, from.Path
		case from.Form == diskform.Qcow2:
			layer.Format = Qcow2
		case from.Form != diskform.Raw:
			base, err := image.ReadBase()
			if err != nil {
				return nil, 0, err
			}
			layer.File, err = env.copyToRaw(base.Content)
			if err != nil {
				return nil, 0, fmt.Errorf("%s: %w", from.Path, err)
			}
			sectorSize = int(base.SectorSize)
		}
		f.layers = append(f.layers, layer)
	}
	return f, sectorSize, nil
}

// copyToRaw writes a disk to a sparse file that the store holds. Blocks of zeros become holes, even if the image stores them.
func (env Env) copyToRaw(disk tree.Content) (*os.File, error) {
	ranges, err := tree.DataRanges(disk)
	if err != nil {
		return nil, err
	}
	sparse, total := layout.New(disk.Size()), int64(0)
	for _, r := range ranges {
		sparse.Copy(r.Offset, disk, r)
		total += r.Length
	}
	if total > limits.Unpacked {
		limit := bytesize.Format(limits.Unpacked)
		return nil, fmt.Errorf("its data is over the limit of %s; make a qcow2 image of it with qemu-img convert", limit)
	}
	f, err := Scratch(env.Host, sparse)
	if err == nil {
		env.Store.Keep(f)
	}
	return f, err
}

func (s *Store) open(path string) (*os.File, error) {
	f, err := os.Open(path)
	if err == nil {
		s.Keep(f)
	}
	return f, err
}

// Layers returns those of an image, from the bottom up. A nil file has none.
func (f *File) Layers() []Layer {
	if f == nil {
		return nil
	}
	return f.layers
}

// Under returns the image with a qcow2 file on top, which names no backing file. f may be nil.
func (f *File) Under(name string, top *os.File) *File {
	return &File{Name: name, layers: append(slices.Clip(f.Layers()), Layer{File: top, Format: Qcow2})}
}

// DiskSize returns the size of an image as a guest sees it. It reads only a header, so it works on any qcow2.
func (f *File) DiskSize() (int64, error) {
	top := f.layers[len(f.layers)-1]
	if top.Format == Qcow2 {
		size, _ := qcow2.VirtualSize(top.File)
		return size, nil
	}
	return top.File.Seek(0, io.SeekEnd)
}

// readLayers returns what a guest sees of an image.
func readLayers(layers []Layer) (disk tree.Content, err error) {
	for _, layer := range layers {
		below := disk
		if disk, err = tree.OpenFile(layer.File, tree.Stamp{}); err != nil {
			return nil, err
		}
		if layer.Format == Qcow2 {
			if disk, err = qcow2.Read(disk, below); err != nil {
				return nil, err
			}
		}
	}
	return disk, nil
}
