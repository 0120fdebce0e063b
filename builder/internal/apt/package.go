// Package apt chooses and fetches Debian packages as apt does, with no apt on the host.
//
// An [Archive] is one suite of a repository. Its signed Release file has the digests of its
// indexes, and an [Index] has the digests of its packages. [Resolve] chooses from indexes what
// to install, and [Reuse] checks without any index that an earlier choice still holds.
package apt

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/bootproof/bootproof/builder/internal/deb822"
)

// A Package is one version of a binary package.
type Package struct {
	Name, Version, Architecture string
	SHA256                      string
	Size                        int64
	// Repository is the name of the archive that has it, and Filename its path there. Both are empty for a local file.
	Repository, Filename string
	Relations            Relations

	// Essential is set, in an empty tree only, for the essential packages and all that they depend on.
	Essential bool
	// Automatic is set for a new package that is only a dependency.
	Automatic bool
	// PreDepends and Depends name the packages of the same result that satisfy those relations, one for each.
	PreDepends, Depends []string
}

// Relations are the fields of a control file that say what a package can be installed with.
type Relations struct {
	MultiArch, Provides, PreDepends, Depends, Recommends, Conflicts, Breaks string
}

func (p Package) String() string { return p.Name + " " + p.Version }

var (
	nameSyntax    = regexp.MustCompile(`^[a-zA-Z0-9][\w+.-]*$`)
	versionSyntax = regexp.MustCompile(`^[\w+.~:-]+$`)
	digestSyntax  = regexp.MustCompile(`^[0-9a-f]{64}$`)
)

// ParseControl reads the control file of a .deb.
func ParseControl(text []byte) (Package, error) {
	p := packageOf(deb822.Parse(bytes.TrimSpace(text)))
	return p, p.checkIdentity()
}

func packageOf(s deb822.Stanza) Package {
	size, _ := strconv.ParseInt(s["size"], 10, 64) // the digest is what counts
	return Package{
		Name:         s["package"],
		Version:      s["version"],
		Architecture: s["architecture"],
		SHA256:       strings.ToLower(s["sha256"]),
		Size:         size,
		Filename:     s["filename"],
		Relations: Relations{
			MultiArch:  s["multi-arch"],
			Provides:   s.Line("provides"),
			PreDepends: s.Line("pre-depends"),
			Depends:    s.Line("depends"),
			Recommends: s.Line("recommends"),
			Conflicts:  s.Line("conflicts"),
			Breaks:     s.Line("breaks"),
		},
	}
}

// checkIdentity refuses a name or a version that could not be part of a file's name.
func (p Package) checkIdentity() error {
	if !nameSyntax.MatchString(p.Name) {
		return fmt.Errorf("%q is not the name of a package", p.Name)
	}
	if !versionSyntax.MatchString(p.Version) {
		return fmt.Errorf("%s has the malformed version %q", p.Name, p.Version)
	}
	if !nameSyntax.MatchString(p.Architecture) {
		return fmt.Errorf("%s has the malformed architecture %q", p.Name, p.Architecture)
	}
	return nil
}

// Check reports a package that could not be fetched and verified.
func (p Package) Check() error {
	if err := p.checkIdentity(); err != nil {
		return err
	}
	if !digestSyntax.MatchString(p.SHA256) {
		return errors.New(p.String() + " has no SHA256 digest, so it cannot be verified")
	}
	if slices.Contains(strings.Split(p.Filename, "/"), "..") {
		return fmt.Errorf("%s has the Filename %q, which leads out of its repository", p, p.Filename)
	}
	return nil
}

func (p Package) runsOn(arch string) bool { return p.Architecture == arch || p.Architecture == "all" }

func sortByName(packages []Package) {
	slices.SortFunc(packages, func(a, b Package) int { return strings.Compare(a.Name, b.Name) })
}
