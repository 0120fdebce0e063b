package decode

import (
	"errors"
	"fmt"
	"sync"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/tree"
)

// The most that an Unpacker keeps.
const (
	keptBytes  = 16 * bytesize.MiB
	keptBlocks = 1024
)

// An Unpacker gives the compressed blocks of an image as content. It keeps the
// latest, as files are read in parts, and small ones share a block. The zero value works.
type Unpacker struct {
	mu    sync.Mutex
	kept  map[*packedBlock][]byte
	bytes int64
}

// An UnpackFunc returns what a block of a size holds. It may return fewer bytes, if the rest is never read.
type UnpackFunc func(src []byte, size int) ([]byte, error)

// Block returns the content of a block that is stored in a range of an image. It is unpacked when it is read.
func (u *Unpacker) Block(image tree.Content, stored tree.Range, size int64, unpack UnpackFunc) tree.Content {
	return &packedBlock{u, image, stored, size, unpack}
}

type packedBlock struct {
	unpacker *Unpacker
	image    tree.Content
	stored   tree.Range
	size     int64
	unpack   UnpackFunc
}

func (b *packedBlock) Size() int64                 { return b.size }
func (b *packedBlock) Stamp(tree.Range) tree.Stamp { return tree.Stamp{} }

func (b *packedBlock) Fill(p []byte, off int64) error {
	data, err := b.data()
	switch {
	case errors.Is(err, ErrUnsupported):
		return err
	case err != nil:
		return fmt.Errorf("the block at %d: %w", b.stored.Offset, err)
	case copy(p, data.From(int(off))) < len(p):
		return ErrShort
	}
	return nil
}

func (b *packedBlock) data() (Buf, error) {
	u := b.unpacker
	u.mu.Lock()
	defer u.mu.Unlock()
	if data, ok := u.kept[b]; ok {
		return data, nil
	}
	s := NewSource(b.image)
	packed := s.At(b.stored.Offset, b.stored.Length)
	if s.Err != nil {
		return nil, s.Err
	}
	data, err := b.unpack(packed, int(b.size))
	if err != nil {
		return nil, err
	}
	if u.kept == nil || u.bytes+b.size > keptBytes || len(u.kept) == keptBlocks {
		u.kept, u.bytes = map[*packedBlock][]byte{}, 0
	}
	u.kept[b] = data
	u.bytes += b.size
	return data, nil
}
