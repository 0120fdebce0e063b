package erofs

import (
	"fmt"
	"maps"
	"math"
	"path"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

type planner struct {
	super superblock
	// packed has the compressed files, whose blocks lie before firstBlock. The inodes' offsets count from there.
	packed     map[*tree.Node]packedFile
	firstBlock int64

	time   int64
	links  map[*tree.Node]int
	byNode map[*tree.Node]*inode
	inodes []*inode
	end    int64 // of the inodes so far
}

type inode struct {
	*tree.Node
	at, size int64
	extended bool
	xattrs   []byte
	listing  [][]tree.Entry // of a directory, by block

	layout uint16
	data   []tree.Range // what goes into blocks
	block  int64        // the first of those
}

// Holds reports whether the format has a place for an xattr.
func Holds(xattr string) bool { return xattrIndex(xattr) > 0 }

func xattrIndex(name string) int {
	return slices.IndexFunc(xattrPrefixes, func(prefix string) bool { return prefix != "" && strings.HasPrefix(name, prefix) })
}

func encodeXattrs(all map[string]string) (area []byte, err error) {
	for _, name := range slices.Sorted(maps.Keys(all)) {
		index, value := xattrIndex(name), all[name]
		if index < 0 {
			continue
		}
		if area == nil {
			area = make([]byte, xattrHeaderSize)
		}
		short := name[len(xattrPrefixes[index]):]
		area = append(le.AppendUint16(append(area, byte(len(short)), byte(index)), uint16(len(value))), short+value...)
		area = append(area, make([]byte, bytesize.RoundUp(len(area), 4)-len(area))...)
		if len(name) > math.MaxUint8 || len(value) > math.MaxUint16 || len(area) > 4*math.MaxUint16 {
			return nil, fmt.Errorf("xattr %.80s is more than erofs holds", name)
		}
	}
	return area, nil
}

// add gives a node, and all below it, a place among the inodes.
func (p *planner) add(name string, n, parent *tree.Node) (err error) {
	if p.byNode[n] != nil {
		return nil
	}
	in := &inode{Node: n, size: int64(len(n.Target))}
	p.byNode[n], p.inodes = in, append(p.inodes, in)
	if in.xattrs, err = encodeXattrs(n.Xattrs); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	entries := n.Entries()
	if n.Kind == tree.Dir {
		in.listing, in.size = splitListing(append([]tree.Entry{{Name: ".", Node: n}, {Name: "..", Node: parent}}, entries...))
	}
	if n.Kind == tree.File {
		in.size = n.Content.Size()
	}
	switch _, isPacked := p.packed[n]; {
	case isPacked:
		in.layout = compressedFull
	case n.Kind == tree.File:
		in.data, err = tree.DataRanges(n.Content)
		if err != nil {
			return err
		}
	default:
		in.data = []tree.Range{{Length: in.size}}
	}
	in.extended = in.size > math.MaxUint32 || max(n.UID, n.GID, uint32(p.links[n])) > math.MaxUint16
	if n.Mtime(p.time) != p.time {
		in.extended = true
	}
	p.place(in)
	for _, e := range entries {
		if err := p.add(path.Join(name, e.Name), e.Node, n); err != nil {
			return err
		}
	}
	return nil
}

func (p *planner) place(in *inode) {
	length, tail := int64(compactSize+len(in.xattrs)), in.size%blockSize
	if in.extended {
		length += extendedSize - compactSize
	}
	switch {
	case in.layout == compressedFull:
		length = bytesize.RoundUp(length, mapHeaderSize) + int64(len(p.packed[in.Node].index))
	case in.size > 0 && !slices.Equal(in.data, []tree.Range{{Length: in.size}}):
		in.layout, length = chunkBased, length+4*bytesize.CeilDiv(in.size, tree.HoleUnit)
	case tail > 0 && length+tail <= blockSize:
		in.layout, length = flatInline, length+tail
		in.data[0].Length -= tail
	}
	// A tail must not cross into the next block.
	if p.end%blockSize+length > blockSize {
		p.end = bytesize.RoundUp(p.end, blockSize)
	}
	in.at, p.end = p.end, bytesize.RoundUp(p.end+length, slotSize)
}

func splitListing(entries []tree.Entry) (blocks [][]tree.Entry, size int64) {
	slices.SortFunc(entries, func(a, b tree.Entry) int { return strings.Compare(a.Name, b.Name) })
	start, used := 0, 0
	for i, e := range entries {
		if used+direntSize+len(e.Name) > blockSize {
			blocks, start, used = append(blocks, entries[start:i]), i, 0
		}
		used += direntSize + len(e.Name)
	}
	return append(blocks, entries[start:]), int64(len(blocks)*blockSize + used)
}

func (p *planner) encodeListing(in *inode) tree.Bytes {
	listing := make([]byte, in.size)
	for i, entries := range in.listing {
		block, nameAt := listing[i*blockSize:], len(entries)*direntSize
		for j, e := range entries {
			dirent := block[j*direntSize:]
			le.PutUint64(dirent, uint64(p.byNode[e.Node].at/slotSize))
			le.PutUint16(dirent[8:], uint16(nameAt))
			dirent[10] = e.Kind.DirentType()
			nameAt += copy(block[nameAt:], e.Name)
		}
	}
	return listing
}

func (p *planner) write(image *layout.Image, in *inode, serial uint32) {
	var body tree.Content = tree.Bytes(in.Target)
	union := uint32(in.block)
	switch in.Kind {
	case tree.File:
		body = in.Content
	case tree.Dir:
		body = p.encodeListing(in)
	case tree.CharDevice, tree.BlockDevice:
		union = in.Device()
	case tree.Symlink, tree.FIFO:
	}
	var chunks []byte
	if in.layout == chunkBased {
		union, chunks = chunkBits, slices.Repeat([]byte{0xFF}, int(4*bytesize.CeilDiv(in.size, tree.HoleUnit)))
	}
	if file, isPacked := p.packed[in.Node]; isPacked {
		padding := make([]byte, len(in.xattrs)%mapHeaderSize)
		image.Put(in.at, slices.Concat(p.encodeInode(in, uint32(file.blocks), serial), in.xattrs, padding, file.index))
		return
	}
	block := in.block
	for _, r := range in.data {
		image.Copy((block-p.firstBlock)*blockSize, body, r)
		for off := int64(0); chunks != nil && off < r.Length; off += tree.HoleUnit {
			le.PutUint32(chunks[(r.Offset+off)/tree.HoleUnit*4:], uint32(block+off/blockSize))
		}
		block += bytesize.CeilDiv(r.Length, blockSize)
	}
	raw := slices.Concat(p.encodeInode(in, union, serial), in.xattrs, chunks)
	image.Put(in.at, raw)
	if tail := in.size % blockSize; in.layout == flatInline {
		image.Copy(in.at+int64(len(raw)), body, tree.Range{Offset: in.size - tail, Length: tail})
	}
}

// encodeInode returns an erofs_inode_compact, which has the superblock's time, or an erofs_inode_extended.
func (p *planner) encodeInode(in *inode, union, serial uint32) []byte {
	raw, links := make([]byte, extendedSize), p.links[in.Node]
	le.PutUint16(raw, in.layout)
	if in.xattrs != nil {
		le.PutUint16(raw[2:], uint16((len(in.xattrs)-xattrHeaderSize)/4+1))
	}
	le.PutUint16(raw[4:], in.Mode())
	le.PutUint64(raw[8:], uint64(in.size))
	le.PutUint32(raw[16:], union)
	le.PutUint32(raw[20:], serial)
	if !in.extended {
		le.PutUint16(raw[6:], uint16(links))
		le.PutUint32(raw[24:], in.GID<<16|in.UID)
		return raw[:compactSize]
	}
	raw[0] |= formatExtended
	le.PutUint64(raw[24:], uint64(in.GID)<<32|uint64(in.UID))
	le.PutUint64(raw[32:], uint64(in.Mtime(p.time)))
	le.PutUint32(raw[44:], uint32(links))
	return raw
}
