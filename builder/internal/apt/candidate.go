package apt

import (
	"fmt"
	"slices"

	"pault.ag/go/debian/version"
)

// A candidate is a package with its relations parsed.
type candidate struct {
	Package
	version                         version.Version
	preDepends, depends, recommends []alternatives
	provides                        []relation
	// conflicts also has the Breaks. Both keep two packages from being configured together.
	conflicts []relation

	// pin is the priority of the suite that it is from.
	pin int
	// importance ranks the providers of a virtual package. Less is better.
	importance  int
	isEssential bool

	isInstalled, isHeld bool
	// isLocked is set if the same request chose it before.
	isLocked bool
}

func newCandidate(p Package, arch string) (*candidate, error) {
	if err := p.checkIdentity(); err != nil {
		return nil, err
	}
	c := &candidate{Package: p, version: parseVersion(p.Version)}
	var provides, conflicts []alternatives
	for _, field := range []struct {
		text   string
		parsed *[]alternatives
	}{
		{p.Relations.PreDepends, &c.preDepends},
		{p.Relations.Depends, &c.depends},
		{p.Relations.Recommends, &c.recommends},
		{p.Relations.Provides, &provides},
		{p.Relations.Conflicts + "," + p.Relations.Breaks, &conflicts},
	} {
		parsed, err := parseRelations(field.text, arch)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", p, err)
		}
		*field.parsed = parsed
	}
	c.provides = slices.Concat(provides...)
	c.conflicts = slices.Concat(conflicts...)
	return c, nil
}

// needs returns the relations that must hold for c to be configured.
func (c *candidate) needs() []alternatives { return slices.Concat(c.preDepends, c.depends) }

// names returns all that relations can call c.
func (c *candidate) names() []string {
	names := []string{c.Name}
	for _, provided := range c.provides {
		names = append(names, provided.name)
	}
	return names
}

// conflictWith returns the relation by which c rules out another package. No package conflicts with itself.
func (c *candidate) conflictWith(other *candidate) (relation, bool) {
	for _, r := range c.conflicts {
		if c.Name != other.Name && r.matches(other) {
			return r, true
		}
	}
	return relation{}, false
}
