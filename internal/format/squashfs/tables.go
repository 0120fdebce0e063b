package squashfs

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/bootproof/bootproof/internal/tree"
)

// A table is a stream of records, compressed in metadata blocks.
type table struct {
	*writer
	packed  record
	starts  []int64 // of the blocks in packed
	pending []byte
}

// A ref is a place in a table: the start of a block, and an offset in what that unpacks to.
type ref struct {
	block  int64
	offset int
}

func (r ref) packed() int64 { return r.block<<16 | int64(r.offset) }

func (t *table) here() ref { return ref{int64(len(t.packed)), len(t.pending)} }

func (t *table) add(r []byte) {
	for t.pending = append(t.pending, r...); len(t.pending) >= metadataSize; {
		t.flush()
	}
}

func (t *table) flush() {
	n := min(len(t.pending), metadataSize)
	if n == 0 {
		return
	}
	block, plain, err := t.codec.smaller(nil, t.pending[:n])
	length := len(block)
	if t.err = cmp.Or(t.err, err); plain {
		length |= metadataPlain
	}
	t.starts = append(t.starts, int64(len(t.packed)))
	t.packed, t.pending = append(t.packed.u16(length), block...), t.pending[n:]
}

// write returns where the table starts.
func (t *table) write() int64 {
	t.flush()
	return t.emit(t.packed)
}

// writeIndexed writes records as a table, then a header and the list of its blocks. It returns where the header starts.
func (w *writer) writeIndexed(records, header record) int64 {
	t := table{writer: w}
	t.add(records)
	start := t.write()
	for _, block := range t.starts {
		header = header.u64(start + block)
	}
	return w.emit(header)
}

// A catalogue is the tables that describe files.
type catalogue struct {
	*writer
	inodes, directories, xattrs table

	links   map[*tree.Node]int
	numbers map[*tree.Node]int64
	refs    map[*tree.Node]ref

	idIndex, xattrIndex map[string]int64
	ids, xattrIDs       record
}

func (w *writer) writeTables(t *tree.Tree, super *superblock) {
	c := catalogue{
		writer: w, inodes: table{writer: w}, directories: table{writer: w}, xattrs: table{writer: w},
		links: t.Links(), numbers: map[*tree.Node]int64{}, refs: map[*tree.Node]ref{},
		idIndex: map[string]int64{}, xattrIndex: map[string]int64{},
	}
	for _, n := range t.All() {
		c.numbers[n] = cmp.Or(c.numbers[n], int64(len(c.numbers)+1))
	}
	super.Root = c.addInode(t.Root, int64(len(c.numbers)+1)).packed()
	super.Inodes, super.IDs, super.Fragments = uint32(len(c.numbers)), uint16(len(c.idIndex)), uint32(len(w.fragments)/entryBytes)

	super.InodeTable, super.DirectoryTable = c.inodes.write(), c.directories.write()
	super.FragmentTable, super.IDTable = w.writeIndexed(w.fragments, nil), w.writeIndexed(c.ids, nil)
	if super.XattrTable = noTable; c.xattrIDs == nil {
		super.Flags |= flagNoXattrs
		return
	}
	super.XattrTable = w.writeIndexed(c.xattrIDs, record{}.u64(c.xattrs.write()).u32(int64(len(c.xattrIndex)), 0))
}

// addInode adds all below a directory first, as its listing points to them.
func (c *catalogue) addInode(n *tree.Node, parent int64) ref {
	if at, done := c.refs[n]; done {
		return at
	}
	links, xattrs := int64(c.links[n]), c.addXattrs(n)
	long := xattrs != none
	var body record
	switch n.Kind {
	case tree.Dir:
		at, size, index, indexed := c.addListing(n)
		if long = long || indexed > 0 || size > 0xFFFF; long {
			body = append(body.u32(links, size, at.block, parent).u16(indexed, at.offset).u32(xattrs), index...)
		} else {
			body = body.u32(at.block, links).u16(int(size), at.offset).u32(parent)
		}
	case tree.File:
		f := c.files[n]
		if long = long || links > 1 || f.sparse > 0 || max(f.start, f.Size()) > none; long {
			// The kernel takes a file that is all holes for a damaged one.
			body = body.u64(f.start, f.Size(), min(f.sparse, max(f.Size()-1, 0))).u32(links, f.fragment, f.offset, xattrs)
		} else {
			body = body.u32(f.start, f.fragment, f.offset, f.Size())
		}
		body = append(body, f.blocks...)
	case tree.Symlink:
		body = append(body.u32(links, int64(len(n.Target))), n.Target...)
	case tree.CharDevice, tree.BlockDevice:
		body = body.u32(links, int64(n.Device()))
	case tree.FIFO:
		body = body.u32(links)
	}
	kind := int(inodeTypes[n.Kind])
	if long {
		if kind += extended; n.Kind != tree.Dir && n.Kind != tree.File {
			body = body.u32(xattrs)
		}
	}
	c.refs[n] = c.inodes.here()
	c.inodes.add(record{}.u16(kind, int(n.Perm), c.id(n.UID), c.id(n.GID)).u32(n.Mtime(c.opts.Time.Unix()), c.numbers[n]))
	c.inodes.add(body)
	return c.refs[n]
}

// addListing also returns an index with an entry for each block that the listing reaches, which spares lookups the others.
func (c *catalogue) addListing(dir *tree.Node) (start ref, size int64, index record, indexed int) {
	entries := dir.Entries()
	for _, e := range entries {
		c.addInode(e.Node, c.numbers[dir])
	}
	start = c.directories.here()
	for block := start.block; len(entries) > 0; {
		first := entries[0]
		if here := c.directories.here().block; here != block && indexed < 0xFFFF {
			index = append(index.u32(size, here, int64(len(first.Name)-1)), first.Name...)
			block, indexed = here, indexed+1
		}
		// A run's inodes are in one block and have nearby numbers.
		var run record
		count := 0
		for _, e := range entries[:min(len(entries), maxPerRun)] {
			at, delta := c.refs[e.Node], c.numbers[e.Node]-c.numbers[first.Node]
			if at.block != c.refs[first.Node].block || delta != int64(int16(delta)) || len(run) > metadataSize/2 {
				break
			}
			run, count = append(run.u16(at.offset, int(delta), int(inodeTypes[e.Kind]), len(e.Name)-1), e.Name...), count+1
		}
		run = append(record{}.u32(int64(count-1), c.refs[first.Node].block, c.numbers[first.Node]), run...)
		c.directories.add(run)
		entries, size = entries[count:], size+int64(len(run))
	}
	const dots = 3 // the kernel makes up "." and ".."
	return start, size + dots, index, indexed
}

func (c *catalogue) id(id uint32) int {
	key := record{}.u32(int64(id))
	index, known := c.idIndex[string(key)]
	if !known {
		if index = int64(len(c.idIndex)); index == maxIDs {
			c.err = cmp.Or(c.err, fmt.Errorf("squashfs holds %d different user and group ids", maxIDs))
		}
		c.idIndex[string(key)], c.ids = index, append(c.ids, key...)
	}
	return int(index)
}

// addXattrs returns the index of a node's xattrs, which all nodes that have the same ones share.
func (c *catalogue) addXattrs(n *tree.Node) int64 {
	var pairs record
	var count, size int64
	for _, name := range slices.Sorted(maps.Keys(n.Xattrs)) {
		if kind, value := xattrType(name), n.Xattrs[name]; kind >= 0 {
			short := name[len(xattrPrefixes[kind]):]
			pairs = append(pairs.u16(kind, len(short)), short...)
			pairs = append(pairs.u32(int64(len(value))), value...)
			count, size = count+1, size+int64(len(name)+1+len(value))
		}
	}
	if count == 0 {
		return none
	}
	index, known := c.xattrIndex[string(pairs)]
	if !known {
		index = int64(len(c.xattrIndex))
		c.xattrIndex[string(pairs)], c.xattrIDs = index, c.xattrIDs.u64(c.xattrs.here().packed()).u32(count, size)
		c.xattrs.add(pairs)
	}
	return index
}
