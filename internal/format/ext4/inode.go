package ext4

import (
	"encoding/binary"
	"slices"

	"github.com/bootproof/bootproof/internal/tree"
)

// writeInodes plans the used part of each inode table, and all that the inodes point to.
func (w *writer) writeInodes() {
	table := make([]byte, len(w.inodes)*inodeSize)
	for i, in := range w.inodes {
		if in != nil {
			w.writeInode(table, in, w.files[i])
		}
	}
	if w.journalBlocks() > 0 {
		w.journalMap = w.writeInode(table, w.journalInode(), w.journal)
	}
	group := 0
	for part := range slices.Chunk(table, int(w.inodesPerGroup)*inodeSize) {
		w.image.Put(w.inodeTables[group]*blockSize, part)
		group++
	}
}

// journalInode returns an empty journal. Only its first block holds anything.
func (w *writer) journalInode() *inode {
	header, _ := binary.Append(nil, binary.BigEndian, journalSuperblock{
		Magic: journalMagic, BlockType: journalSuperblockV2, BlockSize: blockSize,
		Length: uint32(w.journalBlocks()), First: 1, Sequence: 1, UUID: w.opts.UUID, Users: 1,
	})
	return &inode{Node: &tree.Node{Kind: tree.File, Perm: 0o600}, number: journalInode, links: 1, body: tree.Bytes(header)}
}

// writeInode puts an inode in the table and returns its i_block.
func (w *writer) writeInode(table []byte, in *inode, s storage) [blockMapSize]byte {
	seconds := in.Mtime(w.opts.Time.Unix())
	low, epoch := uint32(seconds), uint32((seconds-int64(int32(seconds)))>>32)
	d := diskInode{
		Mode: in.Mode(), Links: uint16(in.links), ExtraSize: inodeExtraSize,
		UID: uint16(in.UID), UIDHi: uint16(in.UID >> 16),
		GID: uint16(in.GID), GIDHi: uint16(in.GID >> 16),
		Atime: low, Ctime: low, Mtime: low, Crtime: low,
		AtimeExtra: epoch, CtimeExtra: epoch, MtimeExtra: epoch, CrtimeExtra: epoch,
	}
	if in.links > maxLinks {
		d.Links = 1 // under dir_nlink: too many subdirectories to count
	}
	if in.indexed {
		d.Flags |= inodeFlagIndex
	}

	var size int64
	blocks := int64(len(s.treeBlocks))
	switch {
	case in.body != nil:
		size = in.body.Size()
		for _, e := range s.extents {
			from := e.logical * blockSize
			w.image.Copy(e.start*blockSize, in.body, tree.Range{Offset: from, Length: max(0, min(e.length*blockSize, size-from))})
			blocks += e.length
		}
		d.Flags |= inodeFlagExtents
		copy(d.BlockMap[:], w.writeExtents(in.number, s))
	case in.Kind == tree.Symlink:
		size = int64(copy(d.BlockMap[:], in.Target))
	case in.Major < 256 && in.Minor < 256:
		le.PutUint32(d.BlockMap[:], in.Major<<8|in.Minor)
	default:
		le.PutUint32(d.BlockMap[4:], in.Device())
	}
	if in.number == journalInode {
		size = w.journalBlocks() * blockSize
	}

	copy(d.Xattrs[:], in.xattrs.inline)
	if block := in.xattrs.block; block != nil {
		sum := w.seed.add(le.AppendUint64(nil, uint64(s.xattrBlock))).add(block)
		le.PutUint32(block[xattrChecksumOffset:], uint32(sum))
		w.image.Put(s.xattrBlock*blockSize, block)
		d.XattrBlock = uint32(s.xattrBlock)
		blocks++
	}
	sectors := blocks * (blockSize / 512)
	d.Sectors, d.SectorsHi = uint32(sectors), uint16(sectors>>32)
	d.Size, d.SizeHi = uint32(size), uint32(size>>32)

	raw := encode(table[(in.number-1)*inodeSize:][:0], &d)
	sum := w.seed.forInode(in.number).add(raw)
	le.PutUint16(raw[inodeChecksumOffset:], uint16(sum))
	le.PutUint16(raw[inodeChecksumHiOffset:], uint16(sum>>16))
	return d.BlockMap
}

// writeExtents builds an extent tree from the leaves up and returns its root.
func (w *writer) writeExtents(number uint32, s storage) []byte {
	var level []byte // encoded entries; both kinds start with their logical block
	for _, e := range s.extents {
		level = encode(level, &extentLeaf{Logical: uint32(e.logical), Length: uint16(e.length), Start: uint32(e.start)})
	}
	var depth uint16
	node := func(entries []byte, capacity uint16) []byte {
		header := extentHeader{Magic: extentMagic, Entries: uint16(len(entries) / extentSize), Max: capacity, Depth: depth}
		buf := make([]byte, (capacity+1)*extentSize)
		copy(buf[len(encode(buf[:0], &header)):], entries)
		return buf
	}
	for spare := s.treeBlocks; len(level) > extentsPerInode*extentSize; depth++ {
		var above []byte
		for entries := range slices.Chunk(level, extentsPerBlock*extentSize) {
			block := node(entries, extentsPerBlock)
			w.image.Put(spare[0]*blockSize, le.AppendUint32(block, uint32(w.seed.forInode(number).add(block))))
			above = encode(above, &extentIndex{Logical: le.Uint32(entries), Child: uint32(spare[0])})
			spare = spare[1:]
		}
		level = above
	}
	return node(level, extentsPerInode)
}
