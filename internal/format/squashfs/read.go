package squashfs

import (
	"fmt"
	"maps"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/tree"
)

// Is reports whether c starts like a SquashFS.
func Is(c tree.Content) bool { return decode.HasMagic(c, 0, magic) }

// Read reads a filesystem.
func Read(c tree.Content) (decode.Volume, error) {
	const minBlockSize, maxBlockSize = 4 << 10, 1 << 20
	r := &reader{
		Source:    decode.NewSource(c),
		metadata:  map[int64]metadataBlock{},
		ids:       map[int]uint32{},
		xattrs:    map[int64]map[string]string{},
		fragments: map[int64]tree.Content{},
	}
	r.super = decode.As[superblock](r.At(0, superblockSize))
	r.codec = codecOf(r.super.Compression)
	switch {
	case r.super.Major != 4:
		r.Unsupported(fmt.Sprintf("version %d of SquashFS", r.super.Major))
	case r.codec.id == 0:
		r.Unsupported(fmt.Sprintf("the SquashFS compressor %d", r.super.Compression))
	case r.super.BlockSize < minBlockSize || r.super.BlockSize > maxBlockSize:
		r.Damaged("its superblock makes no sense")
	}
	if r.Err != nil {
		return decode.Volume{}, r.Err
	}
	t := decode.Inodes{Source: r.Source, Read: r.inode}.Tree(r.super.Root)
	return decode.Volume{Format: "squashfs", Tree: t}, r.Err
}

type reader struct {
	*decode.Source
	super    superblock
	codec    codec
	metadata map[int64]metadataBlock

	unpacker decode.Unpacker

	// What many files share is read once, by its index. Inodes can compress so well
	// that to read it for each would take more work than the image's size allows.
	ids       map[int]uint32
	xattrs    map[int64]map[string]string
	fragments map[int64]tree.Content
}

type metadataBlock struct {
	data decode.Buf
	next int64
}

// A cursor reads on through metadata blocks.
type cursor struct {
	*reader
	ref
}

func (r *reader) cursor(table, packedRef int64) *cursor {
	return &cursor{r, ref{table + packedRef>>16, int(packedRef & 0xFFFF)}}
}

func (c *cursor) take(n int64) (out decode.Buf) {
	if n < 0 || n > limits.InMemory {
		c.Damaged("a length makes no sense")
	}
	for c.Spend(n / 64); int64(len(out)) < n && c.Err == nil; {
		b, ok := c.metadata[c.block]
		if !ok {
			header := c.At(c.block, 2).U16(0)
			length := int64(header &^ metadataPlain)
			if b = (metadataBlock{c.At(c.block+2, length), c.block + 2 + length}); header&metadataPlain == 0 && c.Err == nil {
				var err error
				if b.data, err = c.codec.unpack(b.data, metadataSize); err != nil {
					c.Damaged(err.Error())
				}
			}
			c.metadata[c.block] = b
		}
		part := b.data.Cut(c.offset, int(n)-len(out))
		if out, c.offset = append(out, part...), c.offset+len(part); c.offset >= len(b.data) {
			c.ref = ref{b.next, 0}
			c.Spend(1)
		}
	}
	return out
}

// indexed returns a record of a table that has a list of its blocks.
func (r *reader) indexed(list, index, size int64) decode.Buf {
	at := index * size
	return r.cursor(r.At(list+at/metadataSize*8, 8).U64(0), at%metadataSize).take(size)
}

// id returns the number of a user or a group.
func (r *reader) id(index int) uint32 {
	id, ok := r.ids[index]
	if !ok {
		id = uint32(r.indexed(r.super.IDTable, int64(index), 4).U32(0))
		r.ids[index] = id
	}
	return id
}

func (r *reader) inode(packedRef int64) (n *tree.Node, list func(func(string, int64))) {
	c := r.cursor(r.super.InodeTable, packedRef)
	head := c.take(16)
	n = &tree.Node{Perm: uint16(head.U16(2) & 0o7777), UID: r.id(head.U16(4)), GID: r.id(head.U16(6)), Time: head.U32(8)}
	long := head.U16(0) > extended
	for kind, code := range inodeTypes {
		if int(code) == head.U16(0)%extended {
			n.Kind = kind
		}
	}
	xattrs := int64(none)
	switch {
	case n.Kind == tree.Dir && long:
		b := c.take(24)
		list, xattrs = r.listing(b.U32(8), b.U16(18), b.U32(4)), b.U32(20)
	case n.Kind == tree.Dir:
		b := c.take(16)
		list = r.listing(b.U32(0), b.U16(10), int64(b.U16(8)))
	case n.Kind == tree.File && long:
		b := c.take(40)
		n.Content, xattrs = c.content(b.U64(0), b.U64(8), b.U32(28), b.U32(32)), b.U32(36)
	case n.Kind == tree.File:
		b := c.take(16)
		n.Content = c.content(b.U32(0), b.U32(12), b.U32(4), b.U32(8))
	case n.Kind == tree.Symlink:
		n.Target = string(c.take(c.take(8).U32(4)))
	case n.Kind == tree.FIFO:
		c.take(4)
	case n.Kind != 0:
		n.SetDevice(uint32(c.take(8).U32(4)))
	default:
		return nil, nil
	}
	if long && n.Kind != tree.Dir && n.Kind != tree.File {
		xattrs = c.take(4).U32(0)
	}
	if xattrs != none {
		if r.xattrs[xattrs] == nil {
			r.xattrs[xattrs] = r.readXattrs(xattrs)
		}
		n.Xattrs = maps.Clone(r.xattrs[xattrs])
		r.Spend(int64(len(n.Xattrs)))
	}
	return n, list
}

func (r *reader) listing(block int64, offset int, size int64) func(func(string, int64)) {
	return func(add func(string, int64)) {
		for b := r.cursor(r.super.DirectoryTable+block, int64(offset)).take(max(size-3, 0)); len(b) > 0; {
			count, inodes := b.U32(0)+1, b.U32(4)
			for b = b.From(12); count > 0 && len(b) > 0; count-- {
				add(string(b.Cut(8, b.U16(6)+1)), ref{inodes, b.U16(0)}.packed())
				b = b.From(8 + b.U16(6) + 1)
			}
		}
	}
}

func (r *reader) readXattrs(index int64) map[string]string {
	all := map[string]string{}
	pairs := r.At(r.super.XattrTable, 8).U64(0)
	id := r.indexed(r.super.XattrTable+16, index, entryBytes)
	c := r.cursor(pairs, id.U64(0))
	for i := int64(0); i < id.U32(8) && r.Err == nil; i++ {
		key := c.take(4)
		name, value := c.take(int64(key.U16(2))), c.take(c.take(4).U32(0))
		if key.U16(0)&xattrOOL != 0 {
			elsewhere := r.cursor(pairs, value.U64(0))
			value = elsewhere.take(elsewhere.take(4).U32(0))
		}
		prefix := xattrPrefixes[min(key.U8(0), len(xattrPrefixes)-1)]
		all[prefix+string(name)] = string(value)
	}
	return all
}

func (c *cursor) content(start, size, fragment, offset int64) tree.Content {
	unit, file := int64(c.super.BlockSize), layout.New(max(size, 0))
	count := size / unit
	if tail := size % unit; tail > 0 && fragment == none {
		count++
	} else if tail > 0 {
		file.Copy(size-tail, c.fragment(fragment), tree.Range{Offset: offset, Length: tail})
	}
	lengths := c.take(4 * count)
	for i := range len(lengths) / 4 {
		if length, at := lengths.U32(4*i), int64(i)*unit; length != 0 {
			file.Copy(at, c.dataBlock(start, length), tree.Range{Length: min(unit, size-at)})
			start += length &^ dataPlain
		}
	}
	return file
}

// dataBlock returns content that is unpacked when it is read. The length has the bit dataPlain.
func (r *reader) dataBlock(at, length int64) tree.Content {
	unpack := r.codec.unpack
	if length&dataPlain != 0 {
		unpack = func(src []byte, _ int) ([]byte, error) { return src, nil }
	}
	stored := tree.Range{Offset: at, Length: length &^ dataPlain}
	if stored.Length > int64(r.super.BlockSize) {
		r.Damaged("a block is larger than its superblock allows")
	}
	return r.unpacker.Block(r.Content, stored, int64(r.super.BlockSize), unpack)
}

func (r *reader) fragment(index int64) tree.Content {
	if r.fragments[index] == nil {
		entry := r.indexed(r.super.FragmentTable, index, entryBytes)
		r.fragments[index] = r.dataBlock(entry.U64(0), entry.U32(8))
	}
	return r.fragments[index]
}
