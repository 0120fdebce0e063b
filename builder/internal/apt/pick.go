package apt

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/builder/internal/source"
)

// Pick returns the first of the named packages that exists, without its dependencies. A kernel
// comes with all its parts, and without the package that only stands for its current version.
func Pick(indexes []*Index, arch string, names ...string) ([]Package, error) {
	k := newCatalog(arch, indexes, nil)
	packages, err := k.pick(names)
	if k.err != nil {
		return nil, k.err
	}
	for _, p := range packages {
		if err := p.Check(); err != nil {
			return nil, err
		}
	}
	return packages, err
}

func (k *catalog) pick(names []string) ([]Package, error) {
	found := slices.IndexFunc(names, func(name string) bool { return len(k.versions(name)) > 0 })
	name, err := k.want(names[max(found, 0)], nil)
	if err != nil {
		return nil, err
	}
	parts := k.choices(name, false)
	for i := 0; i < len(parts) && strings.HasPrefix(name, "linux-image"); i++ {
		for _, dependency := range parts[i].depends {
			isPicked := func(c *candidate) bool { return dependency[0].satisfiedBy(c) }
			if !source.IsKernelPart(dependency[0].name) || slices.ContainsFunc(parts, isPicked) {
				continue
			}
			options := k.satisfiers(dependency, true)
			if len(options) == 0 {
				return nil, fmt.Errorf("%s needs %s, which no repository has", parts[i], dependency)
			}
			if !slices.Contains(parts, options[0]) {
				parts = append(parts, options[0])
			}
		}
	}
	if len(parts) > 1 && !source.IsKernelPart(name) {
		parts = parts[1:]
	}
	var packages []Package
	for _, c := range parts {
		packages = append(packages, c.Package)
	}
	sortByName(packages)
	return packages, nil
}

// Locate returns the entry of an index for a package whose name and digest are known.
func Locate(indexes []*Index, arch string, p Package) (Package, bool) {
	for _, c := range newCatalog(arch, indexes, nil).versions(p.Name) {
		if c.SHA256 == p.SHA256 {
			return c.Package, true
		}
	}
	return Package{}, false
}
