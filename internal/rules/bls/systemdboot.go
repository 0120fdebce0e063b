package bls

import (
	"regexp"
	"strconv"
	"strings"
)

// SystemdBoot is one build of that loader. The zero value stands for any other loader, which follows the specification.
type SystemdBoot struct {
	Major int
	// NamesHaveCounter is set if the loader knows an entry as a+3.conf, and not as a.conf, when it sorts and matches.
	NamesHaveCounter bool
}

// The versions in which the loader's rules changed.
const (
	// versionProfiles shows each profile of a unified kernel image as an entry.
	versionProfiles = 257
	// versionUKIKeys reads uki and uki-url, hides an entry with two kinds of program, and counts no tries for efi.
	versionUKIKeys = 258
	// versionNoCounter is the first in which no release has the counter in an entry's name.
	versionNoCounter = 259
	versionPreferred = 260
	// versionFirstProfile starts no other profile than the first, unless a pattern names it.
	versionFirstProfile = 261
)

// nameWithoutCounter is the format string with which the loader takes the counter out of a name, and has no other use in it.
// That change went into later point releases of older versions, such as 257.13, so the version does not tell.
const nameWithoutCounter = "%.*ls%ls\x00"

var loaderInfo = regexp.MustCompile(`LoaderInfo: systemd-boot v?((\d{3})\S*)`)

// Identify reads the bytes of an EFI program. For any other program than systemd-boot it returns zero values.
func Identify(program string) (loader SystemdBoot, version string) {
	match := loaderInfo.FindStringSubmatch(program)
	if match == nil {
		return SystemdBoot{}, ""
	}
	loader.Major, _ = strconv.Atoi(match[2])
	loader.NamesHaveCounter = loader.Major < versionNoCounter && !strings.Contains(program, nameWithoutCounter)
	return loader, match[1]
}

// KnowsUKIKeys reports whether the loader reads uki, uki-url and profile.
func (l SystemdBoot) KnowsUKIKeys() bool { return l.Major == 0 || l.Major >= versionUKIKeys }

// ShowsProfiles reports whether the loader has an entry for each profile of a unified kernel image.
func (l SystemdBoot) ShowsProfiles() bool { return l.Major == 0 || l.Major >= versionProfiles }

// MayStartUnasked reports whether an entry can be the default just by being first in the menu.
func (l SystemdBoot) MayStartUnasked(e *Entry) bool {
	return l.Major < versionFirstProfile || e.ProfileNumber() == 0
}

// KnowsPreferred reports whether the loader reads preferred in loader.conf.
func (l SystemdBoot) KnowsPreferred() bool { return l.Major >= versionPreferred }

// CountsTries reports whether the loader lowers an entry's boot counter when it starts the entry.
func (l SystemdBoot) CountsTries(e *Entry) bool {
	return l.Major < versionUKIKeys || e.Linux != "" || e.UKI != ""
}

func (l SystemdBoot) hidesMixedPrograms() bool { return l.Major >= versionUKIKeys }

// keepsCapitals reports whether the loader leaves an entry's name in its own case, so that only a wildcard matches a capital:
// patterns are always put in lower case. It does so where it takes the counter out, from 258 only for an image in UKIDir.
func (l SystemdBoot) keepsCapitals(e *Entry) bool {
	left, _ := e.Tries()
	if left < 0 || l.Major == 0 || l.NamesHaveCounter {
		return false
	}
	return l.Major < versionUKIKeys || e.UKI == e.File
}
