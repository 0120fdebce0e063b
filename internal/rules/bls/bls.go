// Package bls knows the files of the Boot Loader Specification and of systemd-boot.
package bls

import (
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/arch"
)

// Paths from the root of a boot partition.
const (
	EntriesDir     = "/loader/entries"
	LoaderConfPath = "/loader/loader.conf"
	// SrelPath holds Srel, which says that EntriesDir follows the specification.
	SrelPath = "/loader/entries.srel"
	Srel     = "type1\n"
)

// FallbackPath returns the program that firmware starts on a disk it has no entry for.
func FallbackPath(a arch.Arch) string {
	return "/EFI/BOOT/BOOT" + strings.ToUpper(arch.NamesOf(a).EFI) + ".EFI"
}

// An Entry is a Type #1 boot entry. Empty fields are left out.
type Entry struct {
	ID string
	// Tries starts boot counting if it is not zero.
	Tries int

	Title, Version, SortKey string
	Linux, EFI              string
	Initrds, Options        []string
}

var (
	idSyntax = regexp.MustCompile(`^[A-Za-z0-9+_.-]+$`)
	counter  = regexp.MustCompile(`\+\d+(-\d+)?$`)
)

// CheckID reports why id cannot name an entry.
func CheckID(id string) error {
	switch {
	case !idSyntax.MatchString(id) || len(id) > 200:
		return fmt.Errorf("%q cannot name an entry: use up to 200 letters, digits and + _ . -", id)
	case counter.MatchString(id):
		return fmt.Errorf("%q ends like a boot counter; set tries instead", id)
	}
	return nil
}

// Path returns where the entry's file goes.
func (e Entry) Path() string {
	if e.Tries > 0 {
		return fmt.Sprintf("%s/%s+%d.conf", EntriesDir, e.ID, e.Tries)
	}
	return fmt.Sprintf("%s/%s.conf", EntriesDir, e.ID)
}

// Text returns the entry's file. No value may hold a line break.
func (e Entry) Text() string {
	var b strings.Builder
	put := func(key string, values ...string) {
		for _, v := range values {
			if v != "" {
				b.WriteString(key + " " + v + "\n")
			}
		}
	}
	put("title", e.Title)
	put("version", e.Version)
	put("sort-key", e.SortKey)
	put("linux", e.Linux)
	put("efi", e.EFI)
	put("initrd", e.Initrds...)
	put("options", strings.Join(e.Options, " "))
	return b.String()
}

// LoaderConf returns systemd-boot's loader.conf. With no default, the loader starts the first entry of its menu.
func LoaderConf(defaultID string, timeout time.Duration) string {
	conf := fmt.Sprintf("timeout %d\n", (timeout+time.Second-1)/time.Second)
	if defaultID != "" {
		conf += "default " + defaultID + ".conf\n"
	}
	return conf
}
