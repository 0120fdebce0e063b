package bls

import (
	"cmp"
	"fmt"
	"path"
	"regexp"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/bytesize"
)

// Hides returns why the loader leaves an entry out of its menu, or "". It does so too if the entry's program is missing.
func (l SystemdBoot) Hides(e *Entry, a arch.Arch) string {
	name, ours := path.Base(e.File), arch.NamesOf(a).EFI
	switch {
	case strings.HasPrefix(name, "auto-"):
		return `its name starts with "auto-"`
	case e.Architecture != "" && !strings.EqualFold(e.Architecture, ours):
		return fmt.Sprintf("its architecture is %s, not %s", e.Architecture, ours)
	case e.mixesPrograms && l.hidesMixedPrograms():
		return "it has more than one of the keys linux, efi, uki and uki-url"
	case e.Linux != "" || e.EFI != "" || e.UKI == e.File:
		return ""
	case e.UKI == "" && e.UKIURL == "":
		return "it has no linux, efi or uki line"
	case !l.KnowsUKIKeys():
		return fmt.Sprintf("systemd-boot %d does not know the keys uki and uki-url", l.Major)
	case e.UKI == "":
		return "it needs the network"
	}
	return ""
}

// name returns what the loader calls an entry, but for its profile. Older ones leave the boot counter in.
func (l SystemdBoot) name(e *Entry) string {
	suffix := strings.ToLower(path.Ext(e.File))
	switch {
	case l.NamesHaveCounter:
		return strings.ToLower(path.Base(e.File))
	case l.keepsCapitals(e):
		return e.fileID() + suffix
	}
	return strings.ToLower(e.fileID()) + suffix
}

// Compare orders two entries as in the menu, and says what decided.
func (l SystemdBoot) Compare(a, b *Entry) (order int, reason string) {
	leftA, doneA := a.Tries()
	leftB, doneB := b.Tries()
	keyed, counted := a.SortKey != "" && b.SortKey != "", leftA >= 0 && leftB >= 0
	for _, rule := range []struct {
		applies bool
		order   int
		reason  string
	}{
		{true, compareBools(leftA == 0, leftB == 0), "that has no tries left"},
		{true, compareBools(a.SortKey == "", b.SortKey == ""), "that has no sort-key"},
		{keyed, cmp.Compare(a.SortKey, b.SortKey), "its sort-key comes first"},
		{keyed, cmp.Compare(a.MachineID, b.MachineID), "its machine-id comes first"},
		{keyed, CompareVersions(b.Version, a.Version), "its version is higher"},
		{true, CompareVersions(l.name(b), l.name(a)), "its file name is higher as a version"},
		{a.File == b.File, a.ProfileNumber() - b.ProfileNumber(), "it is an earlier profile of the same image"},
		{counted, cmp.Or(leftB-leftA, doneA-doneB), "it has more tries left, or has used fewer"},
	} {
		if rule.applies && rule.order != 0 {
			return rule.order, rule.reason
		}
	}
	return 0, "nothing tells them apart, so the order on the disk decides"
}

// Matches reports whether the pattern of loader.conf's default or preferred chooses an entry.
func (l SystemdBoot) Matches(pattern string, e *Entry) bool {
	name := e.withProfile(l.name(e))
	if l.NamesHaveCounter {
		name = strings.ToLower(name)
	}
	matched, _ := path.Match(strings.ToLower(pattern), name)
	return matched
}

// DefaultPattern returns the pattern that chooses an entry however its boot counter stands, and once that is gone.
func (l SystemdBoot) DefaultPattern(e *Entry) string {
	suffix := path.Ext(e.File)
	if left, _ := e.Tries(); left >= 0 && l.NamesHaveCounter {
		return e.ID() + "[+.]*" + suffix[1:]
	}
	if l.keepsCapitals(e) {
		return capital.ReplaceAllString(e.ID(), "?") + suffix
	}
	return e.ID() + suffix
}

var capital = regexp.MustCompile(`[A-Z]`)

// LoaderConf returns systemd-boot's loader.conf. With no default, the loader starts the first entry of its menu.
func LoaderConf(defaultPattern string, timeout time.Duration) string {
	conf := fmt.Sprintf("timeout %d\n", bytesize.CeilDiv(int64(timeout), int64(time.Second)))
	if defaultPattern != "" {
		conf += "default " + defaultPattern + "\n"
	}
	return conf
}

// The sizes of a $BOOT that all systems on a disk share.
const (
	// LeastShared is the least that the specification of 2018 accepts of an existing ESP.
	LeastShared = 250e6
	// NewShared is what today's asks of a new partition.
	NewShared = bytesize.GiB
)
