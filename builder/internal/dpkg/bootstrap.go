package dpkg

import (
	"errors"
	"slices"

	"github.com/bootproof/bootproof/builder/internal/apt"
	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/rules/executable"
	"github.com/bootproof/bootproof/internal/tree"
)

// foundations come first, in this order. The others' scripts need users, and their files need the links into /usr.
var foundations = []string{"base-passwd", "base-files"}

func inExtractionOrder(essential []apt.Package) []apt.Package {
	rank := func(p apt.Package) int {
		if i := slices.Index(foundations, p.Name); i >= 0 {
			return i
		}
		return len(foundations)
	}
	return slices.SortedStableFunc(slices.Values(essential), func(a, b apt.Package) int { return rank(a) - rank(b) })
}

// Bootstrap returns a tree in which dpkg can run: the files of the essential packages, under those that t has already.
// extract adds a package's files to a tree.
func Bootstrap(t *tree.Tree, packages []apt.Package, a arch.Arch, extract func(*tree.Tree, apt.Package) error) (*tree.Tree, error) {
	root := tree.New()
	if slices.ContainsFunc(packages, wantsMergedUsr) {
		if err := mergeUsr(root, a); err != nil {
			return nil, err
		}
	}
	for _, p := range inExtractionOrder(packages) {
		if !p.Essential {
			continue
		}
		if err := extract(root, p); err != nil {
			return nil, err
		}
	}
	if err := root.Put(StatusFile, tree.NewFile(tree.Bytes{}, "")); err != nil {
		return nil, err
	}

	for name, n := range t.All() {
		if n.Kind == tree.Dir && root.IsDir(name) {
			continue // most were only made as parents, and the packages know their modes
		}
		if n.Kind == tree.Dir {
			n = &tree.Node{Kind: tree.Dir, Perm: n.Perm, UID: n.UID, GID: n.GID, Xattrs: n.Xattrs, Origin: n.Origin}
		}
		if err := root.Put(name, n); err != nil {
			return nil, err
		}
	}
	return root, nil
}

// wantsMergedUsr reports whether a package says that /bin and its kin must be links into /usr.
// Later releases have these links in base-files.
func wantsMergedUsr(p apt.Package) bool { return p.Name == "usr-is-merged" || p.Name == "usrmerge" }

func mergeUsr(t *tree.Tree, a arch.Arch) error {
	dirs := []string{"bin", "sbin", "lib"}
	if a == arch.AMD64 {
		dirs = append(dirs, "lib64")
	}
	for _, dir := range dirs {
		if err := t.Put("/usr/"+dir, tree.NewDir("")); err != nil {
			return err
		}
		if err := t.Put("/"+dir, &tree.Node{Kind: tree.Symlink, Perm: 0o777, Target: "usr/" + dir}); err != nil {
			return err
		}
	}
	return nil
}

// CheckRunnable reports a tree in which dpkg cannot start.
func CheckRunnable(t *tree.Tree, a arch.Arch) error {
	if _, err := t.Resolve(program); err != nil {
		return errors.New("the tree has no dpkg, and the repositories have none among their essential packages; add the distribution's own")
	}
	return executable.Check(t, program, a)
}
