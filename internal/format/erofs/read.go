package erofs

import (
	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// Is reports whether c starts like an EROFS.
func Is(c tree.Content) bool { return decode.HasMagic(c, superblockOffset, magic) }

var errUnsupported = decode.Unsupported("compression, extra devices or another block size")

// Read reads a filesystem that has no compressed files.
func Read(c tree.Content) (decode.Volume, error) {
	r := &reader{Source: decode.NewSource(c)}
	if r.super = decode.As[superblock](r.At(superblockOffset, 128)); r.super.BlockBits != blockBits {
		r.Fail(errUnsupported)
	}
	t := decode.Inodes{Source: r.Source, Read: r.inode}.Tree(int64(r.super.Root))
	return decode.Volume{Format: "erofs", UUID: uuid.UUID(r.super.UUID).String(), Label: decode.Buf(r.super.Label[:]).Text(0, 16), Tree: t}, r.Err
}

type reader struct {
	*decode.Source
	super superblock
}

func (r *reader) inode(nid int64) (*tree.Node, func(func(string, int64))) {
	at := int64(r.super.MetaBlock)*blockSize + nid*slotSize
	b := r.At(at, compactSize)
	n, size := &tree.Node{UID: uint32(b.U16(24)), GID: uint32(b.U16(26)), Time: r.super.Time + b.U32(12)}, b.U32(8)
	if b.U16(0)&formatExtended != 0 {
		b = r.At(at, extendedSize)
		n.UID, n.GID, n.Time, size = uint32(b.U32(24)), uint32(b.U32(28)), b.U64(32), max(b.U64(8), 0)
	}
	if !n.SetMode(uint16(b.U16(4))) {
		return nil, nil
	}
	at += int64(len(b))
	if count := int64(b.U16(2)); count > 0 {
		area := r.At(at, xattrHeaderSize+4*(count-1))
		r.readXattrs(n, area)
		at += int64(len(area))
	}
	switch n.Kind {
	case tree.File:
		n.Content = r.body(b, at, size)
	case tree.Symlink:
		n.Target = string(r.All(r.body(b, at, size)))
	case tree.Dir:
		return n, func(add func(string, int64)) { list(r.All(r.body(b, at, size)), add) }
	case tree.CharDevice, tree.BlockDevice:
		n.SetDevice(uint32(b.U32(16)))
	case tree.FIFO:
	}
	return n, nil
}

// body takes the inode and the offset of what follows it.
func (r *reader) body(inode decode.Buf, after, size int64) tree.Content {
	file, union := layout.New(size), inode.U32(16)
	switch inode.U16(0) & layoutMask {
	case flatPlain:
		r.Map(file, 0, union*blockSize, size)
	case flatInline:
		whole := (size - 1) / blockSize * blockSize
		r.Map(file, 0, union*blockSize, whole)
		r.Map(file, whole, after, size-whole)
	case chunkBased:
		const bitsMask = 0x1F
		if union&^bitsMask != 0 {
			r.Fail(errUnsupported)
		}
		chunk := int64(blockSize) << (union & bitsMask)
		blocks := r.At(after, 4*bytesize.CeilDiv(size, chunk))
		for i := range len(blocks) / 4 {
			if block := blocks.U32(4 * i); block != nullBlock {
				r.Map(file, int64(i)*chunk, block*blockSize, chunk)
			}
		}
	default:
		r.Fail(errUnsupported)
	}
	return file
}

func list(listing decode.Buf, add func(string, int64)) {
	for ; len(listing) > 0; listing = listing.From(blockSize) {
		block := listing.Cut(0, blockSize)
		count := block.U16(8) / direntSize
		for i := range count {
			dirent, end := block.From(i*direntSize), len(block)
			if i < count-1 {
				end = dirent.U16(direntSize + 8)
			}
			add(block.Text(dirent.U16(8), end-dirent.U16(8)), dirent.U64(0))
		}
	}
}

func (r *reader) readXattrs(n *tree.Node, area decode.Buf) {
	size := func(entry decode.Buf) int { return 4 + entry.U8(0) + entry.U16(2) }
	set := func(entry decode.Buf) {
		if index := entry.U8(1); index < len(xattrPrefixes) {
			n.SetXattr(xattrPrefixes[index]+string(entry.Cut(4, entry.U8(0))), string(entry.Cut(4+entry.U8(0), entry.U16(2))))
		}
	}
	shared := area.U8(4)
	for i := range shared {
		at := int64(r.super.XattrBlock)*blockSize + 4*area.U32(xattrHeaderSize+4*i)
		set(r.At(at, int64(size(r.At(at, 4)))))
	}
	for rest := area.From(xattrHeaderSize + 4*shared); len(rest) > 0; rest = rest.From(bytesize.RoundUp(size(rest), 4)) {
		set(rest)
	}
}
