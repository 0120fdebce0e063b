package apt

import (
	"maps"
	"slices"
)

// A system is the installed packages, and on top of them a stack of those that have been chosen.
type system struct {
	installed, chosen map[string]*candidate
	// order has all of them: the installed by name, and then the chosen as they came.
	order []*candidate
	// named and opposing list them by the names that they answer to, and by the names in their conflicts.
	named, opposing map[string][]*candidate
}

func newSystem(installed map[string]*candidate) *system {
	s := &system{
		installed: installed,
		chosen:    map[string]*candidate{},
		named:     map[string][]*candidate{},
		opposing:  map[string][]*candidate{},
	}
	for _, name := range slices.Sorted(maps.Keys(installed)) {
		s.list(installed[name])
	}
	return s
}

func (s *system) list(c *candidate) {
	s.order = append(s.order, c)
	for _, name := range c.names() {
		s.named[name] = append(s.named[name], c)
	}
	for _, r := range c.conflicts {
		s.opposing[r.name] = append(s.opposing[r.name], c)
	}
}

// push chooses a package. It takes the place of an installed one of its name.
func (s *system) push(c *candidate) {
	s.chosen[c.Name] = c
	s.list(c)
}

// pop undoes the last push.
func (s *system) pop() {
	c := s.order[len(s.order)-1]
	s.order = withoutLast(s.order)
	delete(s.chosen, c.Name)
	for _, name := range c.names() {
		s.named[name] = withoutLast(s.named[name])
	}
	for _, r := range c.conflicts {
		s.opposing[r.name] = withoutLast(s.opposing[r.name])
	}
}

func withoutLast(list []*candidate) []*candidate { return list[:len(list)-1] }

// additions returns the chosen packages, in the order of choosing.
func (s *system) additions() []*candidate { return s.order[len(s.installed):] }

// has reports whether a listed package is present, as an installed one may have been replaced.
func (s *system) has(c *candidate) bool { return !c.isInstalled || s.chosen[c.Name] == nil }

// listed returns the packages that satisfy a dependency, with the installed ones that have been replaced.
func (s *system) listed(dependency alternatives) []*candidate {
	var found []*candidate
	for _, r := range dependency {
		for _, c := range s.named[r.name] {
			if r.satisfiedBy(c) {
				found = append(found, c)
			}
		}
	}
	return found
}

func (s *system) satisfies(dependency alternatives) bool {
	return slices.ContainsFunc(s.listed(dependency), s.has)
}

// opponents returns the packages that are present and cannot be beside c.
func (s *system) opponents(c *candidate) []*candidate {
	var found []*candidate
	for _, r := range c.conflicts {
		for _, other := range s.named[r.name] {
			if other.Name != c.Name && s.has(other) && r.matches(other) {
				found = append(found, other)
			}
		}
	}
	for _, name := range c.names() {
		for _, other := range s.opposing[name] {
			_, conflicts := other.conflictWith(c)
			if conflicts && s.has(other) {
				found = append(found, other)
			}
		}
	}
	return found
}

// broken returns a package with a dependency that does not hold, or nil.
// It passes over a dependency of an installed package that did not hold before either.
func (s *system) broken() (*candidate, alternatives) {
	for _, c := range s.order {
		if !s.has(c) {
			continue
		}
		for _, dependency := range c.needs() {
			listed := s.listed(dependency)
			heldBefore := slices.ContainsFunc(listed, func(other *candidate) bool { return other.isInstalled })
			if !slices.ContainsFunc(listed, s.has) && (heldBefore || !c.isInstalled) {
				return c, dependency
			}
		}
	}
	return nil, nil
}

// result returns the chosen packages by name, each with the others that it depends on.
func (s *system) result() []Package {
	var packages []Package
	for _, c := range s.additions() {
		p := c.Package
		p.PreDepends = s.satisfiers(c, c.preDepends)
		p.Depends = s.satisfiers(c, c.depends)
		packages = append(packages, p)
	}
	sortByName(packages)
	return packages
}

// satisfiers names a chosen package for each dependency of c that neither c nor an installed package satisfies.
// The answer does not depend on the order of choosing, so a lock gives the same one.
func (s *system) satisfiers(c *candidate, dependencies []alternatives) []string {
	var names []string
	for _, dependency := range dependencies {
		var essential, others []string
		needsNone := false
		for _, other := range s.listed(dependency) {
			switch {
			case other == c || other.isInstalled:
				needsNone = needsNone || s.has(other)
			case other.Essential:
				essential = append(essential, other.Name)
			default:
				others = append(others, other.Name)
			}
		}
		switch {
		case needsNone:
		case essential != nil:
			names = append(names, slices.Min(essential))
		case others != nil:
			names = append(names, slices.Min(others))
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}
