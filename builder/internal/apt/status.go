package apt

import (
	"fmt"
	"slices"

	"github.com/bootproof/bootproof/builder/internal/deb822"
)

// parseStatus returns by name the packages of one architecture that dpkg's status file lists as present.
func parseStatus(status []byte, arch string) (map[string]*candidate, error) {
	stanzas, err := deb822.ParseAll(status)
	if err != nil {
		return nil, fmt.Errorf("dpkg's status file: %w", err)
	}
	installed := map[string]*candidate{}
	for _, stanza := range stanzas {
		state := stanza.Words("status")
		isAbsent := slices.Contains(state, "not-installed") || slices.Contains(state, "config-files")
		p := packageOf(stanza)
		if isAbsent || !p.runsOn(arch) {
			continue
		}
		c, err := newCandidate(p, arch)
		if err != nil {
			return nil, fmt.Errorf("dpkg's status file: %w", err)
		}
		c.isInstalled = true
		c.isHeld = slices.Contains(state, "hold")
		installed[p.Name] = c
	}
	return installed, nil
}

// InstalledVersion returns the version of a package in dpkg's status file, or "".
func InstalledVersion(status []byte, name string) string {
	stanzas, _ := deb822.ParseAll(status) // what could be read may still have it
	for _, stanza := range stanzas {
		if stanza["package"] == name && slices.Contains(stanza.Words("status"), "installed") {
			return stanza["version"]
		}
	}
	return ""
}

// StatusAfter returns what stands for dpkg's status file, in a [Request], once packages have been installed.
func StatusAfter(status []byte, packages []Package) []byte {
	after := slices.Clone(status)
	if len(after) > 0 && after[len(after)-1] != '\n' {
		after = append(after, '\n')
	}
	for _, p := range packages {
		if len(after) > 0 {
			after = append(after, '\n')
		}
		for _, field := range [][2]string{
			{"Package", p.Name},
			{"Status", "install ok installed"},
			{"Version", p.Version},
			{"Architecture", p.Architecture},
			{"Multi-Arch", p.Relations.MultiArch},
			{"Provides", p.Relations.Provides},
			{"Pre-Depends", p.Relations.PreDepends},
			{"Depends", p.Relations.Depends},
			{"Recommends", p.Relations.Recommends},
			{"Conflicts", p.Relations.Conflicts},
			{"Breaks", p.Relations.Breaks},
		} {
			if field[1] != "" {
				after = fmt.Appendf(after, "%s: %s\n", field[0], field[1])
			}
		}
	}
	return after
}
