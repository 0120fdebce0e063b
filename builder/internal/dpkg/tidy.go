package dpkg

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/builder/internal/apt"
	"github.com/bootproof/bootproof/builder/internal/firstboot"
	"github.com/bootproof/bootproof/internal/tree"
)

// leftovers are what packages' scripts write that depends on the clock or on the filesystem under the tree, and backups.
// The system makes each again when it needs it.
var leftovers = []string{
	"/run/*",
	"/tmp/*",
	"/var/cache/apt/*.bin",
	"/var/cache/debconf/*-old",
	"/var/cache/ldconfig/aux-cache",
	"/var/cache/man/*",
	"/var/lib/dpkg/*-old",
	"/var/log/alternatives.log",
	"/var/log/dpkg.log",
	"/var/log/fontconfig.log",
}

// lockDir stays in /run, as /var/lock leads to it.
const lockDir = "/run/lock"

// excludeOptions spare dpkg the work of unpacking what [Tidy] would remove.
func excludeOptions(exclude []string) (options []string) {
	for _, pattern := range exclude {
		options = append(options, "--path-exclude="+pattern+"/*")
	}
	if options != nil {
		// update-alternatives fails without the folder for a link to a manual page.
		options = append(options, "--path-include=/usr/share/man/man[0-9]")
	}
	return options
}

// Tidy finishes a tree in which the commands have run. It removes nothing that the earlier tree had.
func Tidy(t, earlier *tree.Tree, packages []apt.Package, exclude []string) error {
	unwanted := matcher(slices.Concat(leftovers, exclude))
	var paths []string
	for name := range t.All() {
		if _, err := earlier.Lookup(name); err != nil && name != lockDir && unwanted.MatchString(name) {
			paths = append(paths, name)
		}
	}
	for _, name := range slices.Backward(paths) {
		if err := t.Remove(name); err != nil {
			return err
		}
	}
	if err := firstboot.Defer(t, earlier); err != nil {
		return err
	}
	return markAutomatic(t, packages)
}

// matcher matches the paths that patterns do, and all below them. As for dpkg, * also stands for a slash.
func matcher(patterns []string) *regexp.Regexp {
	var alternatives []string
	for _, pattern := range patterns {
		alternatives = append(alternatives, strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, ".*"))
	}
	return regexp.MustCompile(`(?s)^(` + strings.Join(alternatives, "|") + `)(/.*)?$`)
}

// markAutomatic tells apt which packages it may remove once nothing needs them.
func markAutomatic(t *tree.Tree, packages []apt.Package) (err error) {
	const states = "/var/lib/apt/extended_states"
	if !t.IsDir("/var/lib/apt") {
		return nil
	}
	var text []byte
	if n, missing := t.Resolve(states); missing == nil && n.Kind == tree.File {
		if text, err = tree.ReadAll(n.Content); err != nil {
			return err
		}
	}
	for _, p := range packages {
		if p.Automatic && !p.Essential {
			// apt reads a stanza with no architecture as the system's own.
			text = fmt.Appendf(text, "Package: %s\nAuto-Installed: 1\n\n", p.Name)
		}
	}
	return t.Put(states, tree.NewFile(tree.Bytes(text), ""))
}
