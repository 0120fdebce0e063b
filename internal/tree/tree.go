// Package tree is a file tree in memory: metadata as data, content by
// reference. Every source fills a Tree and every filesystem writer takes one,
// so owners, devices and xattrs need no privilege on the host.
//
// Paths are resolved as they would be inside the image. Neither ".." nor a
// symbolic link leads out of the tree.
package tree

import (
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"path"
	"strings"

	"github.com/bootproof/bootproof/internal/limits"
)

// Linux's limits.
const (
	maxName     = 255
	maxPath     = 4095
	maxSymlinks = 40
)

// A Tree is a root directory and all below it.
type Tree struct {
	Root  *Node
	added int
}

// New returns an empty tree.
func New() *Tree { return &Tree{Root: NewDir("")} }

// Put places n at name and creates missing parents.
//
// A directory put on a directory changes its metadata and keeps its entries.
// A directory put on a link to a directory leaves both alone, which is how a
// package's /lib lands in a root where /lib leads to /usr/lib.
func (t *Tree) Put(name string, n *Node) error {
	if err := checkLimits(name, n); err != nil {
		return err
	}
	dir, base, err := t.parent(name, n)
	if err != nil {
		return err
	}
	old := t.Root
	if base != "" {
		old = dir.children[base]
	}
	switch {
	case old == nil:
	case old.Kind == Dir && n.Kind == Dir:
		old.Perm, old.UID, old.GID, old.Xattrs = n.Perm, n.UID, n.GID, n.Xattrs
		old.Time, old.KeepsTime = n.Time, n.KeepsTime
		return nil
	case base == "":
		return fmt.Errorf("/ must be a directory, not a %s", n.Kind)
	case len(old.children) > 0:
		return fmt.Errorf("%s is a directory with entries, from %s; remove it before a %s takes its place", name, old.Origin, n.Kind)
	case n.Kind == Dir && t.IsDir(name):
		return nil
	}
	return t.Add(dir, base, n)
}

// Add gives a directory of the tree an entry, in place of any that has its name.
func (t *Tree) Add(dir *Node, name string, n *Node) error {
	if name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00") {
		return fmt.Errorf("%.80q is not a file name", name)
	}
	if len(name) > maxName {
		return nameTooLong(name)
	}
	if err := checkLimits(name, n); err != nil {
		return err
	}
	if t.added++; t.added > limits.Entries {
		return fmt.Errorf("the tree is over the limit of %d entries", limits.Entries)
	}
	if n.Kind == Dir {
		if n.depth = dir.depth + 1; n.depth > limits.Depth {
			return fmt.Errorf("%s is over the limit of %d nested folders", name, limits.Depth)
		}
	}
	if dir.children == nil {
		dir.children = map[string]*Node{}
	}
	dir.children[name] = n
	return nil
}

func checkLimits(name string, n *Node) error {
	if len(name) > maxPath || strings.ContainsRune(name, 0) {
		return fmt.Errorf("%.80q: a path has at most %d bytes and no NUL", name, maxPath)
	}
	if n.Kind == Symlink && (n.Target == "" || len(n.Target) > maxPath || strings.ContainsRune(n.Target, 0)) {
		return fmt.Errorf("%s: a link's target has 1 to %d bytes and no NUL", name, maxPath)
	}
	return nil
}

// Link gives the file at existing a second name.
func (t *Tree) Link(name, existing string) error {
	n, err := t.Lookup(existing)
	if err != nil {
		return fmt.Errorf("hard link %s: %w", name, err)
	}
	if n.Kind == Dir {
		return fmt.Errorf("hard link %s: %s is a directory", name, existing)
	}
	return t.Put(name, n)
}

// Remove takes away name and all below it.
func (t *Tree) Remove(name string) error {
	dir, base, err := t.parent(name, nil)
	switch {
	case err != nil:
		return err
	case base == "":
		return errors.New("/ cannot be removed")
	case dir.children[base] == nil:
		return &MissingError{name}
	}
	delete(dir.children, base)
	return nil
}

// Lookup returns the node at name, which may be a symbolic link.
func (t *Tree) Lookup(name string) (*Node, error) {
	dir, base, err := t.parent(name, nil)
	if err != nil || base == "" {
		return dir, err
	}
	if n := dir.children[base]; n != nil {
		return n, nil
	}
	return nil, &MissingError{name}
}

// Resolve returns the node that name leads to.
func (t *Tree) Resolve(name string) (*Node, error) { return t.follow(name, nil) }

// IsDir reports whether name leads to a directory.
func (t *Tree) IsDir(name string) bool {
	n, err := t.Resolve(name)
	return err == nil && n.Kind == Dir
}

// parent returns the directory that holds name. The base of "/" is "".
func (t *Tree) parent(name string, creator *Node) (dir *Node, base string, err error) {
	dirName, base := path.Split(path.Clean("/" + name))
	if len(base) > maxName {
		return nil, "", nameTooLong(name)
	}
	dir, err = t.follow(dirName, creator)
	if missing, ok := errors.AsType[*MissingError](err); ok {
		missing.Path = path.Join(missing.Path, base)
	}
	if err == nil && dir.Kind != Dir {
		err = fmt.Errorf("%s: %s is a %s, not a directory", name, path.Clean(dirName), dir.Kind)
	}
	return dir, base, err
}

// follow walks to name. With a creator, it makes missing directories on that node's behalf.
func (t *Tree) follow(name string, creator *Node) (*Node, error) {
	trail, err := t.trailTo(name, creator)
	if err != nil {
		return nil, err
	}
	return trail[len(trail)-1].Node, nil
}

// trailTo is follow, but returns each node from the root on.
func (t *Tree) trailTo(name string, creator *Node) ([]Entry, error) {
	trail := []Entry{{Node: t.Root}}
	for rest, links := name, 0; rest != ""; {
		var part string
		part, rest, _ = strings.Cut(rest, "/")
		dir := trail[len(trail)-1]
		switch {
		case part == "" || part == ".":
			continue
		case dir.Kind != Dir:
			return nil, fmt.Errorf("%s: %s is a %s, not a directory", name, join(trail), dir.Kind)
		case part == "..":
			trail = trail[:max(1, len(trail)-1)]
			continue
		case len(part) > maxName:
			return nil, nameTooLong(name)
		}
		n := dir.children[part]
		switch {
		case n == nil && creator == nil:
			return nil, &MissingError{path.Join(join(trail), part, rest)}
		case n == nil:
			n = NewDir(creator.Origin)
			if err := t.Add(dir.Node, part, n); err != nil {
				return nil, err
			}
		case n.Kind == Symlink:
			if links++; links > maxSymlinks {
				return nil, fmt.Errorf("%s: symbolic links form a loop", name)
			}
			if path.IsAbs(n.Target) {
				trail = trail[:1]
			}
			rest = n.Target + "/" + rest
			continue
		}
		trail = append(trail, Entry{part, n})
	}
	return trail, nil
}

func join(trail []Entry) string {
	name := "/"
	for _, e := range trail {
		name = path.Join(name, e.Name)
	}
	return name
}

func nameTooLong(name string) error {
	return fmt.Errorf("%s: a file name has at most %d bytes", name, maxName)
}

// All yields every path with its node, "/" first, parents before their entries.
func (t *Tree) All() iter.Seq2[string, *Node] {
	return func(yield func(string, *Node) bool) { walk("/", t.Root, yield) }
}

func walk(name string, n *Node, yield func(string, *Node) bool) bool {
	if !yield(name, n) {
		return false
	}
	for _, e := range n.Entries() {
		if !walk(strings.TrimSuffix(name, "/")+"/"+e.Name, e.Node, yield) {
			return false
		}
	}
	return true
}

// Links returns how many names each node has, counting for a directory its own "." and the ".." of those in it.
func (t *Tree) Links() map[*Node]int {
	links := map[*Node]int{}
	var visit func(dir *Node)
	visit = func(dir *Node) {
		links[dir] = 2
		for _, n := range dir.children {
			if n.Kind == Dir {
				links[dir]++
				visit(n)
			} else {
				links[n]++
			}
		}
	}
	visit(t.Root)
	return links
}

// Graft puts a copy of other at name. Hard links within other stay hard links.
func (t *Tree) Graft(name string, other *Tree) error {
	copies := map[*Node]*Node{}
	for p, n := range other.All() {
		if copies[n] == nil {
			c := *n
			c.children = nil
			copies[n] = &c
		}
		if err := t.Put(path.Join(name, p), copies[n]); err != nil {
			return err
		}
	}
	return nil
}

// MissingError names a path that the tree lacks.
type MissingError struct{ Path string }

func (e *MissingError) Error() string { return e.Path + " is not in the tree" }
func (e *MissingError) Unwrap() error { return fs.ErrNotExist }
