package aptconf

import (
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// SourceFor returns the host's source of a suite, with all the components that the host has of it there.
// If the host is on another suite, it is that suite at the mirror of the host's distribution.
func (c *Config) SourceFor(suite string, components []string, arch string) (Source, bool) {
	all := c.Sources(arch)
	best, bestScore := Source{}, 0
	for _, s := range all {
		if score := s.suitability(all, suite, components, arch); score > bestScore {
			best, bestScore = s, score
		}
	}
	best.Components = componentsAt(all, best)
	best.Suite = suite
	return best, bestScore > 0
}

// suitability ranks a source as the one to take a suite from. Zero rules it out.
func (s Source) suitability(all []Source, suite string, components []string, arch string) int {
	// Each counts for more than all those before it.
	const (
		possible = 1 << iota
		sameKind
		sameSuite
		ofDistribution
		hasComponents
		hasArch
	)
	isDistribution := s.isDistribution(all)
	isOnly := !slices.ContainsFunc(all, func(other Source) bool { return !sameMirror(s, other) })
	isFlat := strings.HasSuffix(suite, "/") || strings.HasSuffix(s.Suite, "/")
	if s.Suite != suite && (isFlat || !isDistribution && !isOnly) {
		return 0
	}
	if len(components) == 0 {
		components = []string{"main"}
	}
	score := possible
	// Debian's security updates are in an archive of their own.
	if isSecurity(s.Suite) == isSecurity(suite) {
		score += sameKind
	}
	// Other publishers also name their suites after the distribution's. They are taken only for a component that it lacks.
	if s.Suite == suite {
		score += sameSuite
	}
	isOwnName := s.Suite == suite && !isReleaseOf(all, suite)
	if isDistribution || isOwnName {
		score += ofDistribution
	}
	has := componentsAt(all, s)
	lacks := func(name string) bool {
		return !slices.Contains(has, name) && (!isDistribution || !slices.Contains(distributionComponents, name))
	}
	if isOwnName || !slices.ContainsFunc(components, lacks) {
		score += hasComponents
	}
	if s.isFor(arch) {
		score += hasArch
	}
	return score
}

var distributionComponents = []string{"main", "contrib", "non-free", "non-free-firmware", "restricted", "universe", "multiverse"}

// isReleaseOf reports whether the host's distribution has a suite in the host's sources.
func isReleaseOf(all []Source, suite string) bool {
	return slices.ContainsFunc(all, func(s Source) bool { return s.Suite == suite && s.isDistribution(all) })
}

func isSecurity(suite string) bool {
	return strings.HasSuffix(suite, "-security") || strings.HasSuffix(suite, "/updates")
}

var distributionKeyring = regexp.MustCompile(`/(debian|ubuntu)-archive-[\w.-]+(\s|,|$)`)

// isDistribution reports whether a source is the distribution's own, and not another publisher's.
func (s Source) isDistribution(all []Source) bool {
	if distributionKeyring.MatchString(s.signedBy) || s.file == "debian.sources" || s.file == "ubuntu.sources" {
		return true
	}
	if s.file == "sources.list" && s.signedBy == "" && slices.Contains(s.Components, "main") {
		return true
	}
	hasUpdates := func(other Source) bool { return sameMirror(s, other) && strings.HasSuffix(other.Suite, "-updates") }
	return isSecurity(s.Suite) || slices.ContainsFunc(all, hasUpdates)
}

func sameMirror(a, b Source) bool { return samePlace(a.Mirrors[0], b.Mirrors[0]) }

func samePlace(a, b *url.URL) bool { return a.Host == b.Host && a.Path == b.Path }

// componentsAt returns the components of all the sources that have the mirror and the suite of s.
func componentsAt(all []Source, s Source) []string {
	var components []string
	for _, other := range all {
		if other.Suite != s.Suite || !sameMirror(s, other) {
			continue
		}
		for _, name := range other.Components {
			if !slices.Contains(components, name) {
				components = append(components, name)
			}
		}
	}
	return components
}

// SourceAt returns a source for a URL that a spec gives. It has the keys of the host's source at that URL, if there is one.
// Whether it needs a signature is for the spec to say, and not for the host.
func (c *Config) SourceAt(u *url.URL, suite, arch string) Source {
	at := Source{Mirrors: []*url.URL{u}, Suite: suite}
	for _, s := range c.Sources(arch) {
		isThere := slices.ContainsFunc(s.Mirrors, func(mirror *url.URL) bool { return samePlace(mirror, u) })
		if isThere && (at.signedBy == "" || s.Suite == suite) {
			at.signedBy = s.signedBy
		}
	}
	return at
}
