package apt

import (
	"bytes"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bootproof/bootproof/builder/internal/deb822"
	"github.com/bootproof/bootproof/internal/suggest"
)

// A release is a Release file, which describes a suite and has the digests of its indexes.
type release struct {
	fields deb822.Stanza
	files  map[string]listedFile
}

// A listedFile is a line of a Release file.
type listedFile struct {
	sha256 string
	size   int64
}

func parseRelease(text []byte) release {
	r := release{fields: deb822.Parse(bytes.TrimSpace(text)), files: map[string]listedFile{}}
	for line := range strings.Lines(r.fields["sha256"]) {
		words := strings.Fields(line)
		if len(words) != 3 {
			continue
		}
		digest := strings.ToLower(words[0])
		size, err := strconv.ParseInt(words[1], 10, 64)
		if err == nil && size >= 0 && digestSyntax.MatchString(digest) {
			r.files[path.Clean(words[2])] = listedFile{digest, size}
		}
	}
	return r
}

// checkSuite refuses the Release file of another suite, which the same key may well have signed.
func (r release) checkSuite(suite string) error {
	var names []string
	for _, field := range []string{"suite", "codename"} {
		if r.fields[field] != "" {
			names = append(names, r.fields[field])
		}
	}
	// A suite like "buster/updates" calls itself "buster".
	first, _, _ := strings.Cut(suite, "/")
	if len(names) == 0 || slices.Contains(names, suite) || slices.Contains(names, first) || slices.Contains(names, path.Base(suite)) {
		return nil
	}
	return fmt.Errorf("it is for the suite %s, and not for %s", strings.Join(slices.Compact(names), " or "), suite)
}

// dateLayouts are the forms of RFC 2822 that archives write.
var dateLayouts = []string{"Mon, 2 Jan 2006 15:04:05 -0700", "Mon, 2 Jan 2006 15:04:05 MST", "Mon, 2 Jan 2006 15:04:05 Z07:00"}

// checkExpiry refuses a file after its Valid-Until, as someone may be withholding newer ones.
func (r release) checkExpiry(now time.Time) error {
	text := r.fields.Line("valid-until")
	if text == "" {
		return nil
	}
	for _, layout := range dateLayouts {
		until, err := time.ParseInLocation(layout, text, time.UTC)
		if err != nil {
			continue
		}
		if now.After(until) {
			return fmt.Errorf("it expired on %s; check the mirror and the clock, or for a snapshot set allow_expired = true", text)
		}
		return nil
	}
	return fmt.Errorf("its Valid-Until, %q, is not a date", text)
}

func (r release) pin() int {
	switch {
	case !r.fields.Yes("notautomatic"):
		return pinDefault
	case r.fields.Yes("butautomaticupgrades"):
		return pinAutomaticUpgrades
	}
	return pinNotAutomatic
}

// indexExtensions are those of the forms of an index, the one to prefer first.
var indexExtensions = []string{".xz", ".zst", ".gz", ".bz2", ""}

func (r release) lists(index string) bool {
	return slices.ContainsFunc(indexExtensions, func(extension string) bool { return r.files[index+extension] != listedFile{} })
}

// indexesOf returns the paths of a component's indexes for an architecture.
func (r release) indexesOf(component, arch string) ([]string, error) {
	var paths []string
	for _, name := range []string{arch, "all"} {
		index := path.Join(component, "binary-"+name, "Packages")
		if r.lists(index) && (name == arch || r.separatesAll()) {
			paths = append(paths, index)
		}
	}
	switch components := r.components(); {
	case paths != nil:
		return paths, nil
	case !slices.Contains(components, component):
		return nil, fmt.Errorf("it has no component %q%s", component, suggest.Hint(component, components))
	}
	return nil, fmt.Errorf("it has no packages for %s in %s", arch, component)
}

// separatesAll reports whether the packages for all architectures have to be read from an index of their own.
// Debian's archives list one, and repeat its packages in the others.
func (r release) separatesAll() bool {
	architectures := r.fields.Words("architectures")
	hasAll := len(architectures) == 0 || slices.Contains(architectures, "all")
	return hasAll && r.fields["no-support-for-architecture-all"] != "Packages"
}

// components returns those that have an index of binary packages.
func (r release) components() []string {
	var components []string
	for name := range r.files {
		component, _, ok := strings.Cut(name, "/binary-")
		if ok && !strings.HasSuffix(component, "/debian-installer") {
			components = append(components, component)
		}
	}
	slices.Sort(components)
	return slices.Compact(components)
}
