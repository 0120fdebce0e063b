package lockfile

import "github.com/bootproof/bootproof/builder/internal/apt"

// A Package is a locked package.
type Package struct {
	Name         string `toml:"name"`
	Version      string `toml:"version"`
	Architecture string `toml:"arch"`
	SHA256       string `toml:"sha256"`
	Size         int64  `toml:"size"`
	// Repository is a block's name, and File a path there. Both are empty for a package from the host's sources.
	Repository string `toml:"repository,omitempty"`
	File       string `toml:"file,omitempty"`
	Essential  bool   `toml:"essential,omitempty"`
	Automatic  bool   `toml:"automatic,omitempty"`

	MultiArch  string `toml:"multi_arch,omitempty"`
	Provides   string `toml:"provides,omitempty"`
	PreDepends string `toml:"pre_depends,omitempty"`
	Depends    string `toml:"depends,omitempty"`
	Recommends string `toml:"recommends,omitempty"`
	Conflicts  string `toml:"conflicts,omitempty"`
	Breaks     string `toml:"breaks,omitempty"`
}

// SetPackages stores packages with as much of their relations as a later build needs.
func (e *Entry) SetPackages(packages []apt.Package) {
	e.Packages = nil
	for _, p := range packages {
		r := p.Relations
		if e.Kind != Install {
			r = apt.Relations{}
		}
		if !e.Recommends {
			r.Recommends = ""
		}
		// With one architecture, no other value matters.
		if r.MultiArch != "allowed" {
			r.MultiArch = ""
		}
		e.Packages = append(e.Packages, Package{
			Name:         p.Name,
			Version:      p.Version,
			Architecture: p.Architecture,
			SHA256:       p.SHA256,
			Size:         p.Size,
			Repository:   p.Repository,
			File:         p.Filename,
			Essential:    p.Essential,
			Automatic:    p.Automatic,
			MultiArch:    r.MultiArch,
			Provides:     r.Provides,
			PreDepends:   r.PreDepends,
			Depends:      r.Depends,
			Recommends:   r.Recommends,
			Conflicts:    r.Conflicts,
			Breaks:       r.Breaks,
		})
	}
}

// AptPackages returns what SetPackages stored.
func (e Entry) AptPackages() []apt.Package {
	var packages []apt.Package
	for _, p := range e.Packages {
		packages = append(packages, apt.Package{
			Name:         p.Name,
			Version:      p.Version,
			Architecture: p.Architecture,
			SHA256:       p.SHA256,
			Size:         p.Size,
			Repository:   p.Repository,
			Filename:     p.File,
			Essential:    p.Essential,
			Automatic:    p.Automatic,
			Relations: apt.Relations{
				MultiArch:  p.MultiArch,
				Provides:   p.Provides,
				PreDepends: p.PreDepends,
				Depends:    p.Depends,
				Recommends: p.Recommends,
				Conflicts:  p.Conflicts,
				Breaks:     p.Breaks,
			},
		})
	}
	return packages
}
