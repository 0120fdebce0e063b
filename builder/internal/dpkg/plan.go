// Package dpkg has a tree's own dpkg install packages: it prepares the tree, orders the commands, and tidies up after them.
package dpkg

import (
	"maps"
	"slices"

	"github.com/bootproof/bootproof/builder/internal/apt"
)

const (
	// StatusFile is dpkg's database. A tree without one is empty, as far as packages go.
	StatusFile = "/var/lib/dpkg/status"
	// PackagesDir is where the commands expect the packages, each under its [FileName].
	PackagesDir = "/.packages"

	program = "/usr/bin/dpkg"
)

// FileName returns the name of a package in PackagesDir.
func FileName(p apt.Package) string { return p.Name + ".deb" }

// Commands returns the command lines that install packages. Those that are essential must have been extracted.
func Commands(packages []apt.Package, exclude []string) (commands [][]string) {
	// A file that the spec put there stays, and there is no one to ask.
	base := []string{program, "--force-unsafe-io", "--force-confold", "--force-confdef", "--auto-deconfigure", "--log=/dev/null"}
	base = append(base, excludeOptions(exclude)...)
	install := func(batch []apt.Package, options ...string) {
		command := slices.Concat(base, options, []string{"--install"})
		for _, p := range batch {
			command = append(command, PackagesDir+"/"+FileName(p))
		}
		commands = append(commands, command)
	}

	var essential []apt.Package
	rest := set{}
	for _, p := range packages {
		if p.Essential {
			essential = append(essential, p)
		} else {
			rest[p.Name] = p
		}
	}
	if essential != nil {
		// They work before they are configured, and depend on one another in circles.
		install(inExtractionOrder(essential), "--force-depends")
	}
	for _, batch := range batches(rest) {
		install(batch)
	}
	if len(commands) > 0 {
		// This fails if any package is left half installed.
		commands = append(commands, slices.Concat(base, []string{"--configure", "--pending"}))
	}
	return commands
}

// A set has packages by name.
type set map[string]apt.Package

func (s set) sorted() (packages []apt.Package) {
	for _, name := range slices.Sorted(maps.Keys(s)) {
		packages = append(packages, s[name])
	}
	return packages
}

// batches divides packages so that what one pre-depends on is configured in an earlier batch. dpkg orders the rest by itself.
func batches(all set) [][]apt.Package {
	if len(all) == 0 {
		return nil
	}
	first := set{}
	for _, p := range all {
		for _, name := range p.PreDepends {
			first.addWithDependencies(name, all)
		}
	}
	if len(first) == 0 {
		return [][]apt.Package{all.sorted()}
	}
	if len(first) == len(all) {
		// They form a circle, for which there is no right order.
		return [][]apt.Package{all.sorted()}
	}
	later := maps.Clone(all)
	maps.DeleteFunc(later, func(name string, _ apt.Package) bool { return first[name].Name != "" })
	return append(batches(first), later.sorted())
}

// addWithDependencies adds a package of all, and what it needs of those.
func (s set) addWithDependencies(name string, all set) {
	p, pending := all[name]
	if _, added := s[name]; added || !pending {
		return
	}
	s[name] = p
	for _, dependency := range slices.Concat(p.PreDepends, p.Depends) {
		s.addWithDependencies(dependency, all)
	}
}
