package diskform

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"

	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/format/qcow2"
	"github.com/bootproof/bootproof/internal/tree"
)

// longestChain is how many files an image and its backing files may be.
const longestChain = 64

// Options say how an image is opened.
type Options struct {
	// TempFile makes the file that a compressed image is unpacked into.
	TempFile func() (*os.File, error)
	// AnyBackingFile lets a qcow2 image that is not compressed name one outside its folder, or one that only QEMU can open.
	AnyBackingFile bool
	// KeepArchives takes a compressed tar or cpio archive for raw bytes.
	KeepArchives bool
}

// An Image is a file and its backing files, which are held open.
type Image struct {
	// Compression is that of the file which was named.
	Compression compression.Method
	// Layers go from the bottom up. All but the first are qcow2.
	Layers []Layer

	opts  Options
	files []*os.File
}

// A Layer is one of the files of an image.
type Layer struct {
	format
	Path string
	// File is without its compression.
	File *os.File
	// NeedsQEMU is set for a qcow2 whose backing file only QEMU can open, such as one on a network.
	NeedsQEMU bool

	content tree.Content
}

// Open opens the image at a path. It reads no tables yet.
func Open(ctx context.Context, path string, opts Options) (*Image, error) {
	m := &Image{Compression: compression.None, opts: opts}
	if err := m.open(ctx, path); err != nil {
		return nil, errors.Join(err, m.Close())
	}
	return m, nil
}

func (m *Image) open(ctx context.Context, path string) error {
	layer, err := m.openLayer(path)
	if err != nil {
		return err
	}
	if err := m.unpack(ctx, &layer); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	for range longestChain {
		backing, err := m.openBacking(&layer, folderOf(path))
		if err != nil {
			return fmt.Errorf("%s: %w", layer.Path, err)
		}
		m.Layers = slices.Insert(m.Layers, 0, layer)
		if backing == nil {
			return nil
		}
		layer = *backing
	}
	return fmt.Errorf("%s is in a chain of backing files that is too long, or a loop", path)
}

func (m *Image) openLayer(path string) (Layer, error) {
	f, content, err := m.openFile(path)
	if err != nil {
		return Layer{}, err
	}
	return Layer{format: detect(content), Path: path, File: f, content: content}, nil
}

// openFile takes a regular file or a block device. To open a pipe could wait for ever.
func (m *Image) openFile(path string) (*os.File, tree.Content, error) {
	const notAnImage = os.ModeDir | os.ModeNamedPipe | os.ModeCharDevice | os.ModeSocket
	if info, err := os.Stat(path); err == nil && info.Mode()&notAnImage != 0 {
		return nil, nil, fmt.Errorf("%s is not an image file", path)
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, nil, err
	}
	m.files = append(m.files, f)
	content, err := tree.OpenFile(f, tree.Stamp{})
	return f, content, err
}

// unpack replaces a compressed file with a temporary one.
func (m *Image) unpack(ctx context.Context, layer *Layer) error {
	method, err := compression.Detect(layer.content)
	if err != nil || method == compression.None || layer.Form != Raw {
		return err
	}
	if m.opts.KeepArchives && holdsArchive(method, layer.content) {
		return nil
	}
	plain, err := m.opts.TempFile()
	if err != nil {
		return err
	}
	m.files = append(m.files, plain)
	if err := method.Expand(ctx, plain, tree.NewReader(layer.content)); err != nil {
		return err
	}
	content, err := tree.OpenFile(plain, tree.Stamp{})
	if err != nil {
		return err
	}
	m.Compression = method
	*layer = Layer{format: detect(content), Path: layer.Path, File: plain, content: content}
	return nil
}

func holdsArchive(method compression.Method, c tree.Content) bool {
	const tarMagic, tarMagicAt, cpioMagic = "ustar", 257, "07070"
	plain, err := method.NewReader(tree.NewReader(c))
	if err != nil {
		return false
	}
	defer plain.Close()
	head := make([]byte, tarMagicAt+len(tarMagic))
	_, _ = io.ReadFull(plain, head) // what it lacks is no magic number
	return bytes.HasSuffix(head, []byte(tarMagic)) || bytes.HasPrefix(head, []byte(cpioMagic))
}

// protocol matches the name of a backing file that is no path, by QEMU's rule.
var protocol = regexp.MustCompile(`^[^/]*:`)

// openBacking returns the layer below one, or nil. folder is that of the top one.
func (m *Image) openBacking(layer *Layer, folder string) (*Layer, error) {
	if layer.Form != Qcow2 {
		return nil, nil
	}
	if err := qcow2.Check(layer.content); err != nil {
		return nil, err
	}
	name, driver := qcow2.BackingFile(layer.content), qcow2.BackingFormat(layer.content)
	if name == "" {
		return nil, nil
	}
	if !isSurelyQcow2(layer.Path, layer.content) {
		return nil, fmt.Errorf("it starts like a qcow2 image with the backing file %q, but ends like a raw disk, "+
			"whose guest could name any file; if it is qcow2, give it a name that ends in .qcow2, "+
			`and if it is raw, give its drive format = "raw"`, name)
	}

	anywhere := m.opts.AnyBackingFile && m.Compression == compression.None
	stated, isKnown := formatOfDriver(driver)
	if protocol.MatchString(name) || driver != "" && !isKnown {
		if !anywhere {
			return nil, fmt.Errorf("its backing file %q is one that only QEMU can open; make a plain copy with qemu-img convert", name)
		}
		layer.NeedsQEMU = true
		return nil, nil
	}

	path := resolve(layer.Path, name)
	if !anywhere {
		if err := checkInside(folder, path); err != nil {
			return nil, fmt.Errorf("its backing file %q: %w", name, err)
		}
	}
	backing, err := m.openLayer(path)
	if err != nil {
		return nil, fmt.Errorf("its backing file %q: %w", name, err)
	}
	if isKnown {
		if !stated.is(backing.content) {
			return nil, fmt.Errorf("its backing file %q is not a %s image, as it says", name, stated.Form)
		}
		backing.format = stated
	}
	return &backing, nil
}

// Form returns that of the file which was named.
func (m *Image) Form() Form { return m.Layers[len(m.Layers)-1].Form }

// Read returns the disk. It lasts until the image is closed.
func (m *Image) Read() (Disk, error) { return m.read(m.Layers) }

// ReadBase is [Image.Read] for only the first layer.
func (m *Image) ReadBase() (Disk, error) { return m.read(m.Layers[:1]) }

func (m *Image) read(layers []Layer) (disk Disk, err error) {
	for _, layer := range layers {
		openExtent := func(name string) (tree.Content, error) { return m.openExtent(layer.Path, name) }
		disk, err = layer.read(source{file: layer.content, backing: disk.Content, openExtent: openExtent})
		if err != nil {
			return Disk{}, fmt.Errorf("%s: %w", layer.Path, err)
		}
	}
	return disk, nil
}

func (m *Image) openExtent(descriptor, name string) (tree.Content, error) {
	path := resolve(descriptor, name)
	if err := checkInside(folderOf(descriptor), path); err != nil {
		return nil, err
	}
	_, content, err := m.openFile(path)
	return content, err
}

// Close releases the files.
func (m *Image) Close() (err error) {
	for _, f := range m.files {
		err = errors.Join(err, f.Close())
	}
	m.files = nil
	return err
}
