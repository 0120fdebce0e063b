package tree

import (
	"path"
	"strings"
)

// Glob returns in byte order the paths that match a pattern, whose parts are those of [path.Match]. It follows links to folders.
func (t *Tree) Glob(pattern string) []string {
	matches := []string{"/"}
	for part := range strings.FieldsFuncSeq(pattern, func(c rune) bool { return c == '/' }) {
		var deeper []string
		for _, dir := range matches {
			n, err := t.Resolve(dir)
			if err != nil {
				continue
			}
			if n.Child(part) != nil {
				deeper = append(deeper, path.Join(dir, part))
				continue
			}
			for _, e := range n.Entries() {
				if matched, _ := path.Match(part, e.Name); matched {
					deeper = append(deeper, path.Join(dir, e.Name))
				}
			}
		}
		matches = deeper
	}
	return matches
}

// RealPath returns the path with no link in it that a name leads to.
func (t *Tree) RealPath(name string) (string, error) {
	trail, err := t.trailTo(name, nil)
	return join(trail), err
}
