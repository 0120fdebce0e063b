package ext4

import (
	"fmt"
	"path"
	"slices"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/tree"
)

// An inode is all that is known of a file before it has blocks.
type inode struct {
	*tree.Node
	number uint32
	links  int
	// body is what the blocks hold: a file's content, a directory's entries or a long link's target.
	body    tree.Content
	data    []run // the blocks of body that are not holes
	indexed bool
	xattrs  xattrs
}

// An inventory is the part of a filesystem that does not depend on its size.
type inventory struct {
	inodes     []*inode // inode n is at n-1; the reserved ones are nil
	dataBlocks int64
	// wantedInodes is zero if their number follows from the size.
	wantedInodes int64

	byNode   map[*tree.Node]*inode
	seed     checksum
	hashSeed [4]uint32
}

func takeInventory(t *tree.Tree, id uuid.UUID) (*inventory, error) {
	inv := &inventory{
		inodes: make([]*inode, firstInode-1),
		byNode: map[*tree.Node]*inode{},
		seed:   freshChecksum.add(id[:]),
	}
	hashID := uuid.NewSHA1(id, []byte("directory hash"))
	for i := range inv.hashSeed {
		inv.hashSeed[i] = le.Uint32(hashID[4*i:])
	}
	root := &inode{Node: t.Root, number: rootInode, links: 1}
	inv.inodes[rootInode-1] = root

	entries := t.Root.Entries()
	if _, err := t.Lookup("/lost+found"); err != nil {
		entries = slices.Insert(entries, 0, tree.Entry{Name: "lost+found", Node: &tree.Node{Kind: tree.Dir, Perm: 0o700}})
	}
	return inv, inv.addDir("/", root, root, entries)
}

func (inv *inventory) addDir(name string, dir, parent *inode, entries []tree.Entry) error {
	listing := make([]dirent, len(entries))
	dir.links++ // for "."
	for i, e := range entries {
		in, err := inv.add(path.Join(name, e.Name), dir, e.Node)
		if err != nil {
			return err
		}
		listing[i] = dirent{name: e.Name, inode: in.number, kind: in.Kind}
	}
	body, indexed, err := inv.encodeDir(dir.number, parent.number, listing)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	dir.indexed = indexed
	return inv.fill(name, dir, tree.Bytes(body))
}

func (inv *inventory) add(name string, parent *inode, n *tree.Node) (*inode, error) {
	if in := inv.byNode[n]; in != nil {
		if in.links++; in.links > maxLinks {
			return nil, fmt.Errorf("%s: ext4 allows a file %d hard links", name, maxLinks)
		}
		return in, nil
	}
	in := &inode{Node: n, number: uint32(len(inv.inodes) + 1), links: 1}
	inv.inodes = append(inv.inodes, in)
	inv.byNode[n] = in
	switch {
	case n.Kind == tree.Dir:
		parent.links++ // for ".."
		return in, inv.addDir(name, in, parent, n.Entries())
	case n.Kind == tree.Symlink && len(n.Target) >= blockMapSize:
		return in, inv.fill(name, in, tree.Bytes(n.Target))
	}
	return in, inv.fill(name, in, n.Content)
}

// fill gives an inode its xattrs and its body, which may be nil.
func (inv *inventory) fill(name string, in *inode, body tree.Content) (err error) {
	if in.xattrs, err = encodeXattrs(in.Xattrs); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	if in.body = body; body == nil {
		return nil
	}
	if body.Size() > maxFileSize {
		return fmt.Errorf("%s: a file on ext4 must be under 16 TiB", name)
	}
	ranges, err := tree.DataRanges(body)
	for _, r := range ranges {
		blocks := run{r.Offset / blockSize, bytesize.CeilDiv(r.Length, blockSize)}
		in.data = append(in.data, blocks)
		inv.dataBlocks += blocks.length
	}
	return err
}
