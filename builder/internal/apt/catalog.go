package apt

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"pault.ag/go/debian/version"

	"github.com/bootproof/bootproof/internal/suggest"
)

// A catalog is every package that could be chosen. It parses a package when it is first asked for.
type catalog struct {
	arch      string
	indexes   []*Index
	installed map[string]*candidate
	// fixed has the only version that may be chosen of some packages: a local file, or one asked for as name=version.
	fixed map[string]*candidate
	// locked has the versions to prefer, and unlisted the names of those that provide a name and are in no index.
	locked   map[string]*candidate
	unlisted map[string][]string

	parsed  map[string][]*candidate
	numbers map[string]int
	// err is the first error in reading an index. What is answered after it is incomplete.
	err error
}

func newCatalog(arch string, indexes []*Index, installed map[string]*candidate) *catalog {
	return &catalog{
		arch:      arch,
		indexes:   indexes,
		installed: installed,
		fixed:     map[string]*candidate{},
		locked:    map[string]*candidate{},
		unlisted:  map[string][]string{},
		parsed:    map[string][]*candidate{},
	}
}

// versions returns the versions of a package, the one that apt would install first.
func (k *catalog) versions(name string) []*candidate {
	all, ok := k.parsed[name]
	if ok {
		return all
	}
	for _, index := range k.indexes {
		found, err := index.candidates(name, k.arch)
		if k.err == nil {
			k.err = err
		}
		all = append(all, found...)
	}
	slices.SortStableFunc(all, func(a, b *candidate) int {
		if a.pin != b.pin {
			return b.pin - a.pin
		}
		return version.Compare(b.version, a.version)
	})
	k.parsed[name] = all
	return all
}

// lock makes a version the preferred one. If no index has it, it is added only if keepUnlisted is set.
func (k *catalog) lock(p Package, keepUnlisted bool) (*candidate, error) {
	if k.locked[p.Name] != nil {
		return nil, nil
	}
	for _, c := range k.versions(p.Name) {
		if c.SHA256 == p.SHA256 {
			k.locked[p.Name] = c
			return c, nil
		}
	}
	if !keepUnlisted {
		return nil, nil
	}
	c, err := newCandidate(p, k.arch)
	if err != nil {
		return nil, err
	}
	k.locked[p.Name] = c
	k.noteUnlisted(c)
	return c, nil
}

func (k *catalog) noteUnlisted(c *candidate) {
	for _, provided := range c.provides {
		k.unlisted[provided.name] = append(k.unlisted[provided.name], c.Name)
	}
}

// choices returns the versions of a package that may be chosen, the best first.
// Unless anyVersion is set, they are only the locked one and the one that apt would install.
func (k *catalog) choices(name string, anyVersion bool) []*candidate {
	fixed, installed := k.fixed[name], k.installed[name]
	switch {
	case fixed != nil && fixed.isInstalled:
		return nil
	case fixed != nil:
		return []*candidate{fixed}
	case installed != nil && installed.isHeld:
		return nil
	}
	var choices []*candidate
	locked := k.locked[name]
	if locked != nil && isUpgrade(locked, installed) {
		choices = append(choices, locked)
	}
	for _, c := range k.versions(name) {
		if !isUpgrade(c, installed) {
			continue
		}
		// The installed version outranks those of a suite that is NotAutomatic.
		if !anyVersion && k.keepsInstalled(c, installed) {
			break
		}
		if c != locked {
			choices = append(choices, c)
		}
		if !anyVersion {
			break
		}
	}
	return choices
}

func isUpgrade(c, installed *candidate) bool {
	return installed == nil || version.Compare(c.version, installed.version) > 0
}

// keepsInstalled reports whether apt ranks the installed version above c.
func (k *catalog) keepsInstalled(c, installed *candidate) bool {
	if installed == nil {
		return false
	}
	pin := pinAutomaticUpgrades
	for _, other := range k.versions(c.Name) {
		if other.Version == installed.Version {
			pin = max(pin, other.pin)
		}
	}
	return pin > c.pin
}

// providers returns the names of the other packages that provide a name in some version.
func (k *catalog) providers(name string) []string {
	names := slices.Clone(k.unlisted[name])
	for _, index := range k.indexes {
		names = append(names, index.providers[name]...)
	}
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(other string) bool { return other == name })
}

// satisfiers returns the packages that could satisfy a dependency, in the order in which apt tries them.
func (k *catalog) satisfiers(dependency alternatives, anyVersion bool) []*candidate {
	var all []*candidate
	for _, r := range dependency {
		var providers [][]*candidate
		for _, name := range k.providers(r.name) {
			found := k.satisfyingVersions(name, r, anyVersion)
			if len(found) > 0 {
				providers = append(providers, found)
			}
		}
		slices.SortStableFunc(providers, func(a, b []*candidate) int { return k.compareProviders(a[0], b[0]) })
		all = append(all, k.satisfyingVersions(r.name, r, anyVersion)...)
		all = append(all, slices.Concat(providers...)...)
	}
	slices.SortStableFunc(all, func(a, b *candidate) int { return k.familiarity(b) - k.familiarity(a) })
	return all
}

func (k *catalog) satisfyingVersions(name string, r relation, anyVersion bool) []*candidate {
	return slices.DeleteFunc(k.choices(name, anyVersion), func(c *candidate) bool { return !r.satisfiedBy(c) })
}

// familiarity puts an upgrade before a package that the lock has, and that before a new one.
func (k *catalog) familiarity(c *candidate) int {
	const installed, locked, unknown = 2, 1, 0
	switch {
	case k.installed[c.Name] != nil:
		return installed
	case k.locked[c.Name] != nil && k.locked[c.Name].isLocked:
		return locked
	}
	return unknown
}

// compareProviders puts the more important first. Of equals, apt takes the one whose name it met last in the indexes.
func (k *catalog) compareProviders(a, b *candidate) int {
	if a.importance != b.importance {
		return cmp.Compare(a.importance, b.importance)
	}
	if k.numbers == nil {
		k.numbers = map[string]int{}
		for _, index := range k.indexes {
			if k.err == nil {
				k.err = index.numberNames(k.numbers)
			}
		}
	}
	return cmp.Compare(k.numbers[b.Name], k.numbers[a.Name])
}

// essentialNames returns the packages that every system has, by name.
func (k *catalog) essentialNames() []string {
	var names []string
	for _, index := range k.indexes {
		for _, name := range index.essential {
			versions := k.versions(name)
			if len(versions) > 0 && versions[0].isEssential {
				names = append(names, name)
			}
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// errUnknown returns the error for a name that no package has.
func (k *catalog) errUnknown(name string) error {
	var known, repositories []string
	for _, index := range k.indexes {
		known = slices.AppendSeq(known, maps.Keys(index.stanzas))
		repositories = append(repositories, index.repository)
	}
	if len(repositories) == 0 {
		return fmt.Errorf("there is no package %q, as no repository has an index", name)
	}
	known = slices.DeleteFunc(known, func(other string) bool { return other == name })
	where := strings.Join(slices.Compact(repositories), " or ")
	return &UnknownError{fmt.Sprintf("there is no package %q for %s in %s%s", name, k.arch, where, suggest.Hint(name, known))}
}

// An UnknownError says that no index has a package.
type UnknownError struct{ message string }

func (e *UnknownError) Error() string { return e.message }

// listVersions returns the versions of a package, for a message.
func (k *catalog) listVersions(name string) string {
	var texts []string
	for _, c := range k.versions(name) {
		if !slices.Contains(texts, c.Version) {
			texts = append(texts, c.Version)
		}
	}
	return strings.Join(texts, ", ")
}
