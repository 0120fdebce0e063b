package apt

import (
	"context"
	"errors"
	"maps"
	"slices"
)

// maxSteps bounds the search. A whole desktop takes a few thousand.
const maxSteps = 200_000

var errTooHard = errors.New("the packages conflict in too many ways to search; name the alternatives that you want in packages")

// A solver searches depth first, and tries packages in apt's order. So where apt's first
// choices work, the two agree. At a dead end it jumps back to the last choice that had a part in it.
type solver struct {
	*system
	catalog *catalog
	// anyVersion also allows versions that apt would not install unless asked to.
	anyVersion bool

	// causes has the goal for which each chosen package was chosen.
	causes map[*candidate]*goal
	// failed has the packages that led to a dead end. Other versions of them go first, or the search could meet it again and again.
	failed map[*candidate]bool
	steps  int
}

// goalKind is what a goal asks for.
type goalKind int

const (
	install   goalKind = iota // some version of a package, but not yet its dependencies
	expand                    // the dependencies of a package that an install goal chose
	depend                    // one of the alternatives
	recommend                 // one of the alternatives, if any can be had
	replace                   // another version of an installed package, which is in the way
)

// A goal is an item of a linked list of things to do. It never changes, so going back needs no undoing.
type goal struct {
	kind goalKind
	// name is the package to install, expand or replace.
	name       string
	dependency alternatives
	// owner is the package that has the dependency, or the conflict. It is nil for what the request asks for.
	owner *candidate
	// isBase is set for the essential packages and apt, and withRecommends if recommendations are followed from here.
	isBase, withRecommends bool
	next                   *goal
}

// link puts goals before a list.
func link(goals []goal, rest *goal) *goal {
	for _, g := range slices.Backward(goals) {
		g.next = rest
		rest = &g
	}
	return rest
}

// A deadEnd is a set of chosen packages that no solution has all of.
type deadEnd struct {
	culprits map[*candidate]bool
	reasons  []string
}

func (d *deadEnd) addReason(reason string) {
	const enough = 3
	if len(d.reasons) < enough && !slices.Contains(d.reasons, reason) {
		d.reasons = append(d.reasons, reason)
	}
}

// solve meets a list of goals. It leaves the solution in the system, or returns a dead end and leaves the system as it was.
func (s *solver) solve(ctx context.Context, g *goal) (*deadEnd, error) {
	g = s.firstOpen(g)
	if g == nil {
		return nil, nil
	}
	end := &deadEnd{culprits: map[*candidate]bool{}}
	options := s.options(g)
	for _, c := range options {
		if s.isBlocked(c, g, end) {
			continue
		}
		deeper, err := s.try(ctx, c, g)
		if deeper == nil || !deeper.culprits[c] {
			return deeper, err
		}
		s.failed[c] = true
		delete(deeper.culprits, c)
		maps.Copy(end.culprits, deeper.culprits)
		for _, reason := range deeper.reasons {
			end.addReason(reason)
		}
	}
	if g.kind == recommend {
		return s.solve(ctx, g.next)
	}
	s.blameGoal(g, end)
	return end, nil
}

// try chooses a package for a goal, and goes on from there.
func (s *solver) try(ctx context.Context, c *candidate, g *goal) (*deadEnd, error) {
	s.steps++
	if s.steps > maxSteps {
		return nil, errTooHard
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	s.push(c)
	s.causes[c] = g
	rest := g.next
	if g.kind != install {
		rest = link(s.goalsOf(c, g), rest)
	}
	end, err := s.solve(ctx, rest)
	if end != nil {
		s.pop()
	}
	return end, err
}

// firstOpen returns the first goal that needs a choice, or nil if the system is complete.
func (s *solver) firstOpen(g *goal) *goal {
	for g != nil {
		switch {
		case g.kind == expand && s.isExpandedBy(g):
			g = link(s.goalsOf(s.chosen[g.name], g), g.next)
		case g.kind == expand || s.isMet(g):
			g = g.next
		default:
			return g
		}
	}
	// An upgrade may have taken away what another package relied on.
	owner, dependency := s.broken()
	if owner == nil {
		return nil
	}
	return &goal{kind: depend, owner: owner, dependency: dependency}
}

// isExpandedBy reports whether an expand goal belongs to the install goal that chose its package.
func (s *solver) isExpandedBy(g *goal) bool {
	c := s.chosen[g.name]
	return c != nil && s.causes[c].kind == install && s.causes[c].isBase == g.isBase
}

func (s *solver) isMet(g *goal) bool {
	if g.kind == depend || g.kind == recommend {
		return s.satisfies(g.dependency)
	}
	if s.chosen[g.name] != nil {
		return true
	}
	fixed := s.catalog.fixed[g.name]
	return g.kind == install && s.installed[g.name] != nil && (fixed == nil || fixed.isInstalled)
}

// goalsOf returns what a package brings with it, in apt's order.
func (s *solver) goalsOf(c *candidate, cause *goal) []goal {
	var goals []goal
	add := func(kind goalKind, name string, dependency alternatives) {
		goals = append(goals, goal{kind: kind, name: name, dependency: dependency, owner: c, withRecommends: cause.withRecommends})
	}
	for _, other := range s.opponents(c) {
		add(replace, other.Name, nil)
	}
	for _, dependency := range c.needs() {
		add(depend, "", dependency)
	}
	for _, dependency := range c.recommends {
		if cause.withRecommends && !s.wasDeclined(c, dependency) {
			add(recommend, "", dependency)
		}
	}
	return goals
}

// wasDeclined reports whether the installed version of c has a recommendation too, and is without it.
func (s *solver) wasDeclined(c *candidate, recommendation alternatives) bool {
	old := s.installed[c.Name]
	if old == nil {
		return false
	}
	for _, earlier := range old.recommends {
		if earlier[0].name == recommendation[0].name {
			return !slices.ContainsFunc(s.listed(earlier), func(other *candidate) bool { return other.isInstalled })
		}
	}
	return false
}

// options returns the packages that would meet a goal, the best first.
func (s *solver) options(g *goal) []*candidate {
	var options []*candidate
	switch g.kind {
	case install:
		options = s.catalog.choices(g.name, s.anyVersion && g.isBase)
	case replace:
		options = s.catalog.choices(g.name, s.anyVersion)
	default:
		if g.owner.isInstalled {
			options = s.catalog.choices(g.owner.Name, s.anyVersion)
		}
		options = append(options, s.catalog.satisfiers(g.dependency, s.anyVersion)...)
	}
	for start := 0; start < len(options); {
		end := start + 1
		for end < len(options) && options[end].Name == options[start].Name {
			end++
		}
		s.putFailedLast(options[start:end])
		start = end
	}
	return options
}

func (s *solver) putFailedLast(versions []*candidate) {
	var fresh, failed []*candidate
	for _, c := range versions {
		if s.failed[c] {
			failed = append(failed, c)
		} else {
			fresh = append(fresh, c)
		}
	}
	copy(versions, append(fresh, failed...))
}

// isBlocked reports whether a chosen package rules out c, and then adds that one to the dead end.
func (s *solver) isBlocked(c *candidate, g *goal, end *deadEnd) bool {
	if other := s.chosen[c.Name]; other != nil {
		end.culprits[other] = true
		end.addReason(s.explainVersions(g, other))
		return true
	}
	for _, other := range s.opponents(c) {
		if !other.isInstalled {
			end.culprits[other] = true
			end.addReason(s.explainConflict(c, g, other))
			return true
		}
	}
	return false
}

// blameGoal adds to a dead end the packages without which a goal would not have been open.
func (s *solver) blameGoal(g *goal, end *deadEnd) {
	if g.owner != nil && !g.owner.isInstalled {
		end.culprits[g.owner] = true
	}
	for _, replaced := range s.listed(g.dependency) {
		upgrade := s.chosen[replaced.Name]
		end.culprits[upgrade] = true
		end.addReason(s.explainVersions(g, upgrade))
	}
	if end.reasons == nil || g.kind == replace {
		end.addReason(s.explainLack(g))
	}
}
