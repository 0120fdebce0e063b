package blockmap

import (
	"fmt"
	"sync"

	"github.com/bootproof/bootproof/internal/tree"
)

// An Unpacker fills plain with the start of what packed holds. Other bytes may follow the stream in packed.
type Unpacker func(plain, packed []byte) error

// A compressedBlock is content that is unpacked when it is read.
type compressedBlock struct {
	file   tree.Content
	stored tree.Range
	size   int64
	unpack Unpacker
	cache  *blockCache
}

func (b compressedBlock) Size() int64                 { return b.size }
func (b compressedBlock) Stamp(tree.Range) tree.Stamp { return tree.Stamp{} }

func (b compressedBlock) Fill(p []byte, off int64) error {
	plain := b.cache.find(b)
	if plain == nil {
		packed, err := tree.ReadAll(tree.Slice(b.file, b.stored))
		if err != nil {
			return err
		}
		plain = make([]byte, b.size)
		if err := b.unpack(plain, packed); err != nil {
			return fmt.Errorf("it is damaged: the compressed block at byte %d: %w", b.stored.Offset, err)
		}
		b.cache.add(b, plain)
	}
	copy(p, plain[off:])
	return nil
}

// A blockCache has the blocks that were unpacked last, as a filesystem's reader takes many small parts of one.
type blockCache struct {
	mu     sync.Mutex
	blocks [8]cachedBlock
	next   int
}

type cachedBlock struct {
	stored tree.Range
	plain  []byte
}

// find returns nil for a block that is not there.
func (c *blockCache) find(b compressedBlock) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, cached := range c.blocks {
		if cached.stored == b.stored && int64(len(cached.plain)) == b.size {
			return cached.plain
		}
	}
	return nil
}

func (c *blockCache) add(b compressedBlock, plain []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.blocks[c.next] = cachedBlock{b.stored, plain}
	c.next = (c.next + 1) % len(c.blocks)
}
