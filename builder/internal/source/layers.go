package source

import (
	"cmp"
	"context"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/tree"
)

// The marks of the OCI image specification. The library's own Extract loses hard links.
const (
	whiteoutPrefix = ".wh."
	opaqueWhiteout = ".wh..wh..opq"
)

// applyLayers builds the image in a tree of its own, so that its whiteouts cannot remove what earlier steps added.
func (c container) applyLayers(ctx context.Context, t *tree.Tree, config imageConfig, count int, layer func(int) (File, error)) error {
	if !config.isFor(c.Arch) {
		return fmt.Errorf("it is for %s, and the image is for %s", config.Architecture, c.Arch)
	}
	if c.Environment != nil {
		c.Environment(config.Config.Env)
	}
	root := tree.New()
	for i := range count {
		if err := c.addLayer(ctx, root, layer, i); err != nil {
			return explain(fmt.Sprint("layer ", i+1), err)
		}
	}
	return t.Graft(c.Dest, root)
}

func (c container) addLayer(ctx context.Context, root *tree.Tree, layer func(int) (File, error), i int) error {
	f, err := layer(i)
	if err != nil {
		return err
	}
	f.Name = fmt.Sprint("layer ", i+1)
	members, err := c.readTar(ctx, f, tarListing{role: containerLayer, origin: c.Origin, accounts: root, keepMtimes: c.KeepMtimes})
	if err != nil {
		return err
	}
	return applyLayer(root, members, c.Origin)
}

// applyLayer takes whiteouts first: wherever they stand in a layer, they hide only what lies below it.
func applyLayer(t *tree.Tree, members []member, origin string) error {
	// A hard link may name a file that the layer then hides, or one in AUFS's own folder.
	hiddenTargets := map[string]*tree.Node{}
	for _, m := range members {
		if m.node == nil {
			hiddenTargets[m.linkTo], _ = t.Lookup(m.linkTo)
		}
	}
	if err := hideLower(t, members, origin); err != nil {
		return err
	}
	for _, m := range members {
		if strings.Contains(m.name, "/"+whiteoutPrefix) {
			hiddenTargets[m.name] = m.node
			continue
		}
		if hidden := hiddenTargets[m.linkTo]; m.node == nil && hidden != nil && hidden.Kind != tree.Dir && !exists(t, m.linkTo) {
			m.node = hidden
		}
		if err := m.replaceIn(t); err != nil {
			return err
		}
	}
	return nil
}

func exists(t *tree.Tree, name string) bool {
	_, err := t.Lookup(name)
	return err == nil
}

func (m member) isDir() bool { return m.node != nil && m.node.Kind == tree.Dir }

// replaceIn adds a member of a layer. Only two directories merge; anything else replaces what was there.
func (m member) replaceIn(t *tree.Tree) error {
	old, _ := t.Lookup(m.name)
	if old == nil {
		removeFileAbove(t, m.name)
	} else if m.name != m.linkTo && (old.Kind != tree.Dir || !m.isDir()) {
		if err := t.Remove(m.name); err != nil {
			return err
		}
	}
	return m.addTo(t, "/")
}

// removeFileAbove removes a file that stands where name needs a folder, as a layer need not list its folders.
func removeFileAbove(t *tree.Tree, name string) {
	for dir := path.Dir(name); dir != "/"; dir = path.Dir(dir) {
		n, err := t.Lookup(dir)
		if err != nil {
			continue
		}
		if n.Kind != tree.Dir && n.Kind != tree.Symlink {
			_ = t.Remove(dir) // it was just found
		}
		return
	}
}

// A change is what one member of a layer does to a path of the layers below.
type change struct {
	path string
	kind changeKind
}

type changeKind int

const (
	becomesFile changeKind = iota // or anything else that is no folder
	becomesFolder
	becomesEmptyFolder
	isRemoved
)

// changeOf returns false for a member that changes nothing.
func changeOf(m member) (change, bool) {
	dir, base := path.Split(m.name)
	hidden, isWhiteout := strings.CutPrefix(base, whiteoutPrefix)
	switch {
	case strings.Contains(dir, "/"+whiteoutPrefix):
		return change{}, false
	case base == opaqueWhiteout:
		return change{path.Clean(dir), becomesEmptyFolder}, true
	case isWhiteout:
		return change{dir + hidden, isRemoved}, hidden != "" && hidden != "." && hidden != ".."
	case m.isDir():
		return change{m.name, becomesFolder}, true
	}
	return change{m.name, becomesFile}, m.name != m.linkTo
}

// A slot is an entry of a folder, whichever path leads to it.
type slot struct {
	dir  *tree.Node
	name string
}

// A lowerView is the layers below, without what a layer replaces or hides. So no path in it leads through such a link.
type lowerView struct {
	root    *tree.Node
	gone    map[slot]bool
	emptied map[*tree.Node]bool
}

// find returns the node at name and its path without links, or nil. It does not follow a link at the end of name.
func (v *lowerView) find(name string) (n *tree.Node, at slot, realPath string) {
	const maxLinks = 40
	if name == "/" {
		return v.root, slot{}, name
	}
	rest, base := path.Split(name)
	trail := []tree.Entry{{Node: v.root}}
	for links := 0; rest != ""; {
		var part string
		part, rest, _ = strings.Cut(rest, "/")
		if part == "" || part == "." {
			continue
		}
		if part == ".." {
			trail = trail[:max(1, len(trail)-1)]
			continue
		}
		dir := trail[len(trail)-1].Node
		next := dir.Child(part)
		if next == nil || v.emptied[dir] || v.gone[slot{dir, part}] || links > maxLinks {
			return nil, slot{}, ""
		}
		if next.Kind != tree.Symlink {
			trail = append(trail, tree.Entry{Name: part, Node: next})
			continue
		}
		links++
		rest = next.Target + "/" + rest
		if path.IsAbs(next.Target) {
			trail = trail[:1]
		}
	}
	for _, e := range trail {
		realPath += e.Name + "/"
	}
	dir := trail[len(trail)-1].Node
	return dir.Child(base), slot{dir, base}, realPath + base
}

func (v *lowerView) hide(c change) {
	n, at, _ := v.find(c.path)
	switch {
	case n == nil:
	case n.Kind == tree.Dir && c.kind == becomesFolder:
	case n.Kind == tree.Dir && c.kind == becomesEmptyFolder:
		v.emptied[n] = true
	default:
		v.gone[at] = true
	}
}

// hideLower removes what a layer's whiteouts hide, and what its folders replace.
// It finds all of that before it removes any, so that the order of the members does not matter.
func hideLower(t *tree.Tree, members []member, origin string) error {
	var changes []change
	for _, m := range members {
		if c, ok := changeOf(m); ok {
			changes = append(changes, c)
		}
	}
	slices.SortStableFunc(changes, func(a, b change) int { return cmp.Compare(len(a.path), len(b.path)) })
	view := lowerView{root: t.Root, gone: map[slot]bool{}, emptied: map[*tree.Node]bool{}}
	for _, c := range changes {
		view.hide(c)
	}

	// Other members replace what they find when they are added: until then, a hard link can still name it.
	var removed, newFolders []string
	var emptied []*tree.Node
	for _, c := range changes {
		n, _, realPath := view.find(c.path)
		switch {
		case n == nil || c.kind == becomesFile:
		case c.kind == isRemoved:
			removed = append(removed, realPath)
		case n.Kind != tree.Dir:
			removed = append(removed, realPath)
			newFolders = append(newFolders, realPath)
		case c.kind == becomesEmptyFolder:
			emptied = append(emptied, n)
		}
	}
	for _, name := range removed {
		_ = t.Remove(name) // it may be named twice
	}
	for _, n := range emptied {
		n.Clear()
	}
	for _, name := range newFolders {
		if err := t.Put(name, tree.NewDir(origin)); err != nil {
			return err
		}
	}
	return nil
}
