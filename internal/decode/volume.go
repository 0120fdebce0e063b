package decode

import (
	"errors"
	"fmt"

	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/tree"
)

// A Volume is a filesystem or an archive that has been read. Its files' content stays in the image.
type Volume struct {
	Format, UUID, Label string
	*tree.Tree
	// Caveats say why the tree may be stale or partial, each as a clause such as "its log needs recovery".
	Caveats []string
	// Stale says that even the files which the tree has may be out of date. One of the caveats says why.
	Stale bool
	// Caseless has the folders in which Linux finds a name in any case.
	Caseless map[*tree.Node]bool
}

// MarkStale records that the volume has changes which are not in its tree, and returns the error of its reader.
// Until such changes are applied a healthy volume can look damaged, so any error becomes ErrUnsupported.
func (v *Volume) MarkStale(pending string, err error) error {
	v.Stale = true
	v.Caveats = append(v.Caveats, "it has "+pending+", so its latest changes are not seen; mount it once, or shut its system down cleanly")
	if err == nil || errors.Is(err, ErrUnsupported) {
		return err
	}
	return fmt.Errorf("it has %s, which %w; mount it once, or shut its system down cleanly", pending, ErrUnsupported)
}

// Inodes makes a tree of a format whose directories name inodes by number.
type Inodes struct {
	Source *Source
	// Read returns an inode, or nil for one that a tree cannot hold. For a
	// directory it also returns a function that lists its entries.
	Read func(number int64) (n *tree.Node, list func(add func(name string, number int64)))
}

// Tree returns all that can be reached from the root.
func (in Inodes) Tree(root int64) *tree.Tree {
	w := inodeWalk{Inodes: in, tree: tree.New(), nodes: map[int64]*tree.Node{}}
	w.visit(nil, "", root, 0)
	return w.tree
}

// An inodeWalk is the state of one call of Inodes.Tree.
type inodeWalk struct {
	Inodes
	tree    *tree.Tree
	nodes   map[int64]*tree.Node
	entries int
}

// visit adds an inode to dir, with all that is below it. The root has no dir, and a depth of 0.
func (w *inodeWalk) visit(dir *tree.Node, name string, number int64, depth int) {
	n, seen := w.nodes[number]
	var list func(func(string, int64))
	if !seen {
		n, list = w.Read(number)
		w.nodes[number] = n
	}
	isDir := n != nil && n.Kind == tree.Dir
	switch {
	case isDir && seen, !isDir && dir == nil:
		w.Source.Damaged("its folders do not form a tree")
	case isDir && depth > limits.Depth:
		w.Source.Unsupported(fmt.Sprintf("over %d nested folders", limits.Depth))
	case dir == nil:
		w.tree.Root = n
	case w.entries == limits.Entries:
		w.Source.Unsupported(fmt.Sprintf("over %d entries", limits.Entries))
	case n != nil:
		w.entries++
		w.Source.Fail(w.tree.Add(dir, name, n))
	}
	if list == nil || w.Source.Err != nil {
		return
	}
	list(func(name string, number int64) {
		if name != "." && name != ".." && w.Source.Err == nil {
			w.visit(n, name, number, depth+1)
		}
	})
}
