package vmdk

import (
	"errors"
	"fmt"
	"path"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/blockmap"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// Is reports whether c starts like a sparse extent, or is a descriptor.
func Is(c tree.Content) bool {
	return decode.HasMagic(c, 0, sparseMagic) || decode.HasMagic(c, 0, cowdMagic) || IsDescriptor(c)
}

// IsDescriptor reports whether c is the text that names the files of an image.
func IsDescriptor(c tree.Content) bool {
	_, ok := descriptorText(c)
	return ok
}

// Read returns the disk in an image. open gives the files that a descriptor names, and decides which it may name.
func Read(c tree.Content, open func(name string) (tree.Content, error)) (*layout.Image, error) {
	descriptor, ok := descriptorText(c)
	if !ok {
		return readSparse(c)
	}
	if hasParent(descriptor) {
		return nil, errHasParent
	}
	extents, err := parseExtents(descriptor)
	if err != nil {
		return nil, err
	}
	var size int64
	for _, e := range extents {
		size += e.sectors * sectorSize
		if size > blockmap.MaxDiskSize {
			return nil, errors.New("it is damaged: the size of its disk makes no sense")
		}
	}

	r := extentReader{open: open, sparseFiles: map[string]bool{}}
	disk, at := layout.New(size), int64(0)
	for _, e := range extents {
		content, err := r.read(e)
		if err != nil {
			return nil, fmt.Errorf("its extent %q: %w", e.file, err)
		}
		disk.Copy(at, content, tree.Whole(content))
		at += content.Size()
	}
	return disk, disk.Check()
}

type extentReader struct {
	open func(name string) (tree.Content, error)
	// sparseFiles are those that have been read. To read each once bounds the work.
	sparseFiles map[string]bool
}

// read returns the part of the disk that an extent has.
func (r extentReader) read(e extent) (tree.Content, error) {
	part := tree.Range{Offset: e.offset * sectorSize, Length: e.sectors * sectorSize}
	var content tree.Content
	var err error
	switch e.kind {
	case "ZERO":
		return layout.New(part.Length), nil
	case "FLAT", "VMFS":
		content, err = r.open(e.file)
	case "SPARSE":
		content, err = r.openSparse(e.file)
	default:
		err = fmt.Errorf("the type %s is not read; make a plain copy with qemu-img convert", e.kind)
	}
	if err != nil {
		return nil, err
	}
	if part.End() > content.Size() {
		return nil, decode.ErrShort
	}
	return tree.Slice(content, part), nil
}

func (r extentReader) openSparse(name string) (tree.Content, error) {
	if r.sparseFiles[path.Clean(name)] {
		return nil, errors.New("it is listed twice")
	}
	r.sparseFiles[path.Clean(name)] = true
	file, err := r.open(name)
	if err != nil {
		return nil, err
	}
	return readSparse(file)
}
