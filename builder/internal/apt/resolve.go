package apt

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"pault.ag/go/debian/version"
)

// ErrUnsolvable starts the error for packages that conflict, or whose dependencies cannot be met.
var ErrUnsolvable = errors.New("the packages cannot be installed")

// A Request is what to install into a tree.
type Request struct {
	Arch string
	// Packages are each NAME or NAME=VERSION.
	Packages []string
	// Local are .deb files, which are installed whatever the repositories have.
	Local      []Package
	Recommends bool
	// Status is the tree's /var/lib/dpkg/status. If it lists no package, the essential ones and apt are installed too.
	Status []byte
}

// Preferences are earlier choices, which [Resolve] keeps to where it can. The zero value has none.
type Preferences struct {
	// Locked are what this request gave before. Their versions are kept, and they win among alternatives.
	Locked []Package
	// Versions are what other requests gave. They count only if the same package is chosen, and an index has it.
	Versions []Package
	// Repositories names those from which a locked package is still taken after it has left their index.
	Repositories []string
}

// A Solution is what to install.
type Solution struct {
	// Packages are sorted by name. They leave out those that are installed and can stay as they are.
	Packages []Package
	// Notes tell of versions that apt would not have taken.
	Notes []string
}

// Resolve chooses the packages that meet a request.
func Resolve(ctx context.Context, indexes []*Index, request Request, preferences Preferences) (Solution, error) {
	installed, err := parseStatus(request.Status, request.Arch)
	if err != nil {
		return Solution{}, err
	}
	k := newCatalog(request.Arch, indexes, installed)
	solution, err := k.resolve(ctx, request, preferences)
	if k.err != nil {
		return Solution{}, k.err
	}
	return solution, err
}

func (k *catalog) resolve(ctx context.Context, request Request, preferences Preferences) (Solution, error) {
	if err := k.prefer(preferences); err != nil {
		return Solution{}, err
	}
	wanted, err := k.wantedNames(request)
	if err != nil {
		return Solution{}, err
	}
	var essential, base []string
	if len(k.installed) == 0 {
		essential = k.essentialNames()
		base = slices.Clone(essential)
		if len(k.versions("apt")) > 0 {
			base = append(base, "apt")
		}
	}
	// As in mmdebstrap, the base is chosen first, and without its recommendations.
	goals := slices.Concat(
		rootGoals(base, goal{isBase: true}),
		rootGoals(wanted, goal{withRecommends: request.Recommends}),
	)
	s, err := k.search(ctx, link(goals, nil))
	if err != nil {
		return Solution{}, err
	}
	for _, c := range s.additions() {
		c.Essential = false
		c.Automatic = k.installed[c.Name] == nil && !slices.Contains(wanted, c.Name) && !slices.Contains(base, c.Name)
		if err := c.Check(); err != nil {
			return Solution{}, err
		}
	}
	for _, name := range essential {
		s.markEssential(s.chosen[name])
	}
	return Solution{Packages: s.result(), Notes: s.notes()}, nil
}

func (k *catalog) prefer(preferences Preferences) error {
	for _, p := range preferences.Locked {
		c, err := k.lock(p, slices.Contains(preferences.Repositories, p.Repository))
		if err != nil {
			return err
		}
		if c != nil {
			c.isLocked = true
		}
	}
	for _, p := range preferences.Versions {
		if _, err := k.lock(p, false); err != nil {
			return err
		}
	}
	return nil
}

// rootGoals chooses all the named packages before any dependency, so that one of them can be the alternative that another needs.
func rootGoals(names []string, model goal) []goal {
	var goals []goal
	for _, kind := range []goalKind{install, expand} {
		for _, name := range names {
			model.kind, model.name = kind, name
			goals = append(goals, model)
		}
	}
	return goals
}

// search first tries only the versions that apt would, and then all.
func (k *catalog) search(ctx context.Context, goals *goal) (*solver, error) {
	var reasons []string
	for _, anyVersion := range []bool{false, true} {
		s := &solver{
			system:     newSystem(k.installed),
			catalog:    k,
			anyVersion: anyVersion,
			causes:     map[*candidate]*goal{},
			failed:     map[*candidate]bool{},
		}
		end, err := s.solve(ctx, goals)
		if err != nil && reasons != nil && ctx.Err() == nil {
			break // the first search has said why
		}
		if end == nil {
			return s, err
		}
		reasons = end.reasons
	}
	return nil, fmt.Errorf("%w:\n  %s", ErrUnsolvable, strings.Join(reasons, "\n  "))
}

// markEssential marks a package and all that it depends on. Of several that satisfy a dependency, it takes the one chosen first.
func (s *solver) markEssential(c *candidate) {
	if c.Essential {
		return
	}
	c.Essential = true
	for _, dependency := range c.needs() {
		listed := s.listed(dependency)
		first := slices.IndexFunc(s.order, func(other *candidate) bool { return slices.Contains(listed, other) })
		s.markEssential(s.order[first])
	}
}

func (s *solver) notes() []string {
	var notes []string
	for _, c := range s.additions() {
		usual := s.catalog.choices(c.Name, false)
		if len(usual) == 0 || slices.Contains(usual, c) {
			continue
		}
		newest := usual[len(usual)-1]
		if version.Compare(c.version, newest.version) < 0 {
			notes = append(notes, fmt.Sprintf("%s is installed, as the newer %s does not suit the other packages", c, newest.Version))
		}
	}
	return notes
}

// wantedNames returns the real packages that a request names, and fixes the versions that it gives.
func (k *catalog) wantedNames(request Request) ([]string, error) {
	var names []string
	for _, p := range request.Local {
		c, err := localCandidate(p, k.arch)
		if err != nil {
			return nil, err
		}
		if err := k.fix(c); err != nil {
			return nil, err
		}
		k.noteUnlisted(c)
		names = append(names, p.Name)
	}
	for _, text := range request.Packages {
		name, err := k.want(text, request.Packages)
		if err != nil {
			return nil, err
		}
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names, nil
}

func localCandidate(p Package, arch string) (*candidate, error) {
	if !p.runsOn(arch) {
		return nil, fmt.Errorf("%s is for %s, and the image is for %s", p, p.Architecture, arch)
	}
	return newCandidate(p, arch)
}

func (k *catalog) fix(c *candidate) error {
	other := k.fixed[c.Name]
	if other != nil && (other.Version != c.Version || other.SHA256 != c.SHA256) {
		return fmt.Errorf("the spec asks for both %s and %s", other, c)
	}
	k.fixed[c.Name] = c
	return nil
}

// want returns the real package that an item of a request names.
func (k *catalog) want(text string, all []string) (string, error) {
	name, number, hasVersion := strings.Cut(text, "=")
	var known []*candidate
	for _, c := range slices.Concat([]*candidate{k.fixed[name], k.installed[name], k.locked[name]}, k.versions(name)) {
		if c != nil {
			known = append(known, c)
		}
	}
	switch {
	case known == nil && hasVersion:
		return "", k.errUnknown(name)
	case known == nil:
		return k.onlyProvider(name, all)
	case !hasVersion:
		return name, nil
	}
	for _, c := range known {
		if c.Version == number {
			return name, k.fix(c)
		}
	}
	return "", fmt.Errorf("there is no version %q of %s; the repositories have: %s", number, name, k.listVersions(name))
}

// onlyProvider returns the package that a virtual one stands for, if there is no doubt about it.
func (k *catalog) onlyProvider(name string, requested []string) (string, error) {
	virtual := alternatives{{name: name}}
	if present := newSystem(k.installed).listed(virtual); len(present) > 0 {
		return present[0].Name, nil
	}
	var providers []string
	for _, c := range k.satisfiers(virtual, false) {
		if c.isLocked || slices.Contains(requested, c.Name) {
			return c.Name, nil
		}
		providers = append(providers, c.Name)
	}
	slices.Sort(providers)
	providers = slices.Compact(providers)
	switch len(providers) {
	case 0:
		return "", k.errUnknown(name)
	case 1:
		return providers[0], nil
	}
	return "", fmt.Errorf("%s is a virtual package; name one of those that provide it: %s", name, strings.Join(providers, ", "))
}
