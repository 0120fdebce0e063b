package apt

import (
	"slices"
	"strings"

	"pault.ag/go/debian/version"
)

// Reuse returns what [Resolve] gave for a request before, without reading an index. The caller
// has made sure that the request names the same packages. If the tree's own packages or a
// local file have changed so that the earlier result does not fit, Reuse returns false.
func Reuse(request Request, earlier []Package) ([]Package, bool) {
	installed, err := parseStatus(request.Status, request.Arch)
	if err != nil {
		return nil, false
	}
	s := newSystem(installed)
	for i, p := range slices.Concat(request.Local, earlier) {
		c, err := localCandidate(p, request.Arch)
		if err != nil || s.chosen[p.Name] != nil {
			return nil, false
		}
		old, isLocal := installed[p.Name], i < len(request.Local)
		switch {
		case old == nil || isLocal:
			s.push(c)
		case old.Version == c.Version:
			// The tree has it already.
		case version.Compare(c.version, old.version) > 0 || request.fixesVersionOf(p.Name):
			s.push(c)
		default:
			return nil, false
		}
	}
	if !s.isSound() || !s.hasAll(request.Packages) || s.hasOrphans() {
		return nil, false
	}
	return s.result(), true
}

func (r Request) fixesVersionOf(name string) bool {
	return slices.ContainsFunc(r.Packages, func(text string) bool { return strings.HasPrefix(text, name+"=") })
}

// isSound reports whether all dependencies hold, and no chosen package is in a conflict.
func (s *system) isSound() bool {
	broken, _ := s.broken()
	return broken == nil && !slices.ContainsFunc(s.additions(), func(c *candidate) bool { return len(s.opponents(c)) > 0 })
}

// hasAll reports whether the packages that a request names are present.
func (s *system) hasAll(wanted []string) bool {
	for _, text := range wanted {
		name, number, hasVersion := strings.Cut(text, "=")
		r := relation{name: name}
		if hasVersion {
			r.operator, r.version = "=", parseVersion(number)
		}
		if !s.satisfies(alternatives{r}) {
			return false
		}
	}
	return true
}

// hasOrphans reports whether a package was chosen as a dependency, and nothing asks for it any more.
func (s *system) hasOrphans() bool {
	wanted := map[*candidate]bool{}
	for _, c := range s.order {
		for _, dependency := range slices.Concat(c.needs(), c.recommends) {
			for _, other := range s.listed(dependency) {
				wanted[other] = true
			}
		}
	}
	return slices.ContainsFunc(s.additions(), func(c *candidate) bool { return c.Automatic && !wanted[c] })
}
