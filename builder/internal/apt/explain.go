package apt

import (
	"fmt"
	"slices"
	"strings"
)

// chain says how a goal follows from the request, as in: the spec asks for a, which needs b, which needs c (>= 2).
func (s *solver) chain(g *goal) string {
	var links []string
	for ; g.owner != nil; g = s.causes[g.owner] {
		links = append(links, s.describeLink(g))
		if g.owner.isInstalled {
			break
		}
	}
	var start string
	switch {
	case g.owner != nil:
		start = "the tree has " + g.owner.String()
	case g.isBase:
		start = "every system has " + g.name
	default:
		start = "the spec asks for " + g.name
	}
	slices.Reverse(links)
	return start + strings.Join(links, "")
}

func (s *solver) describeLink(g *goal) string {
	subject := ", which"
	cause := s.causes[g.owner]
	// The link before did not say which package this is.
	if !g.owner.isInstalled && cause.name != g.owner.Name && (len(cause.dependency) != 1 || cause.dependency[0].name != g.owner.Name) {
		subject = ", where " + g.owner.Name
	}
	switch g.kind {
	case replace:
		return subject + " conflicts with the installed " + s.installed[g.name].String()
	case recommend:
		return subject + " recommends " + g.dependency.String()
	default:
		return subject + " needs " + g.dependency.String()
	}
}

// explainConflict says why c, which would meet a goal, cannot be beside a chosen package.
func (s *solver) explainConflict(c *candidate, g *goal, other *candidate) string {
	first, second := c, other
	r, ok := c.conflictWith(other)
	if !ok {
		first, second = other, c
		r, _ = other.conflictWith(c)
	}
	fact := fmt.Sprintf("%s conflicts with %s", first, second)
	if r.name != second.Name {
		fact += ", which provides " + r.name
	}
	return fmt.Sprintf("%s:\n    %s\n    %s", fact, s.chain(g), s.chain(s.causes[other]))
}

// explainVersions says that a goal needs another version of a package than the chosen one.
func (s *solver) explainVersions(g *goal, chosen *candidate) string {
	return fmt.Sprintf("%s does not suit all:\n    %s\n    %s", chosen, s.chain(g), s.chain(s.causes[chosen]))
}

// explainLack says that no package meets a goal.
func (s *solver) explainLack(g *goal) string {
	if g.kind == replace {
		return s.chain(g) + "; no package is removed to make room, so remove it in a run step first"
	}
	var facts []string
	for _, r := range g.dependency {
		facts = append(facts, s.describeSupply(r))
	}
	if facts == nil {
		facts = []string{"no version of it can be installed"}
	}
	return s.chain(g) + ", but " + strings.Join(facts, ", and ")
}

func (s *solver) describeSupply(r relation) string {
	fixed, installed := s.catalog.fixed[r.name], s.installed[r.name]
	versions := s.catalog.listVersions(r.name)
	switch {
	case r.foreign:
		return "only packages for " + s.catalog.arch + " are installed"
	case fixed != nil:
		return "the spec asks for " + fixed.String()
	case installed != nil && installed.isHeld:
		return "the tree holds " + installed.String()
	case installed != nil && versions != "":
		return fmt.Sprintf("the tree has %s and the repositories have %s", installed, versions)
	case installed != nil:
		return "the tree has " + installed.String()
	case versions != "":
		return fmt.Sprintf("the repositories have only %s %s", r.name, versions)
	case len(s.catalog.providers(r.name)) > 0:
		return "no provider of " + r.name + " fits"
	}
	return "no repository has " + r.name
}
