package sbom

import (
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/tree"
)

// InstalledIn returns the Debian packages of a tree that have a file in a part of it, which is one of its nodes.
// A package whose files dpkg's database does not list counts too.
func InstalledIn(t *tree.Tree, part *tree.Node) ([]Component, error) {
	all, err := Installed(t)
	if err != nil || len(all) == 0 || part == t.Root {
		return all, err
	}
	files := map[*tree.Node]bool{}
	for _, n := range (&tree.Tree{Root: part}).All() {
		if n.Kind != tree.Dir {
			files[n] = true
		}
	}
	isInPart := func(name string) bool {
		n, missing := t.Lookup(name)
		return missing == nil && files[n]
	}

	var found []Component
	for _, c := range all {
		names, err := filesOf(t, c.Name)
		if err != nil {
			return nil, err
		}
		if names == nil || slices.ContainsFunc(names, isInPart) {
			found = append(found, c)
		}
	}
	return found, nil
}

// filesOf returns the paths that dpkg's database lists for a package, or nil if it has no list.
func filesOf(t *tree.Tree, name string) ([]string, error) {
	stem := "/var/lib/dpkg/info/" + name
	var names []string
	// The list of a package that can be installed for several architectures has the architecture in its name.
	for _, file := range slices.Concat(t.Glob(stem+".list"), t.Glob(stem+":*.list")) {
		list, err := text(t, file)
		if err != nil {
			return nil, err
		}
		names = append(names, strings.Split(list, "\n")...)
	}
	return names, nil
}
