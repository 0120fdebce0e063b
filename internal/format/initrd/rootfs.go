package initrd

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// A rootFS takes members as the kernel's first filesystem does. Linux makes each with an ordinary
// system call and ignores a failure, so a member that cannot be made is left out, and is no error.
type rootFS struct {
	*tree.Tree
	// firstNames has the first name of each file that has several, until the next trailer.
	firstNames map[linkID]string
	filled     map[*tree.Node]bool
}

func newRootFS() *rootFS {
	return &rootFS{Tree: tree.New(), firstNames: map[linkID]string{}, filled: map[*tree.Node]bool{}}
}

func (fs *rootFS) add(m member) error {
	if m.name == trailer {
		fs.firstNames = map[linkID]string{}
		return nil
	}
	if m.name == "" || m.node == nil || !fs.canMake(m) {
		return nil
	}
	first, isLink := fs.firstNames[m.link]
	if m.link != (linkID{}) && !isLink {
		fs.firstNames[m.link] = m.name
	}

	// A file is written over, so its other names change too. What is of another type is removed first.
	old, _ := fs.Lookup(m.name)
	if old != nil && old.Kind == m.node.Kind && old.Kind != tree.Symlink && !isLink {
		overwrite(old, m.node)
		return nil
	}
	if old != nil && (old == fs.Root || fs.hasEntries(old)) {
		return nil
	}
	if old != nil {
		_ = fs.Remove(m.name) // it was just found
	}
	if isLink {
		return fs.link(m, first)
	}
	return fs.put(m.name, m.node)
}

// canMake reports whether Linux takes the member's name and target, and no file stands in the way of its folder.
func (fs *rootFS) canMake(m member) bool {
	const nameMax = 255
	if m.node.Kind == tree.Symlink && (m.node.Target == "" || len(m.node.Target) >= pathMax) {
		return false
	}
	if slices.ContainsFunc(strings.Split(m.name, "/"), func(part string) bool { return len(part) > nameMax }) {
		return false
	}
	_, err := fs.Lookup(m.name)
	return err == nil || errors.As(err, new(*tree.MissingError))
}

// hasEntries reports whether n is a folder that cannot be removed. Once it has entries it always will, so each is listed once.
func (fs *rootFS) hasEntries(n *tree.Node) bool {
	if !fs.filled[n] && len(n.Entries()) > 0 {
		fs.filled[n] = true
	}
	return fs.filled[n]
}

// link gives another name to a file. Whichever of its names has content brings it.
func (fs *rootFS) link(m member, first string) error {
	n, _ := fs.Lookup(first)
	if n == nil || n.Kind != m.node.Kind {
		return nil
	}
	if n.Kind == tree.File {
		if m.node.Content.Size() == 0 {
			m.node.Content = n.Content
		}
		overwrite(n, m.node)
	}
	return fs.put(m.name, n)
}

func (fs *rootFS) put(name string, n *tree.Node) error {
	if err := fs.Put(name, n); err != nil {
		return fmt.Errorf("%w this archive: %w", decode.ErrUnsupported, err)
	}
	return nil
}

// overwrite gives old what a later member of its type brings. A device keeps its number.
func overwrite(old, n *tree.Node) {
	old.Perm, old.UID, old.GID = n.Perm, n.UID, n.GID
	old.Time, old.Content = n.Time, n.Content
}
