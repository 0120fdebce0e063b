// Package operand checks the names that steps take, for a test block and a script alike.
package operand

import (
	"fmt"
	"path"
	"regexp"
	"strings"
)

// GuestFile refuses a path that cannot be that of a file in a guest.
func GuestFile(name string) error {
	last := path.Base(name)
	switch {
	case strings.HasSuffix(name, "/"), last == ".", last == "..", strings.ContainsRune(name, 0):
		return fmt.Errorf("want the path of a file in the guest, not %q", name)
	case strings.HasPrefix(name, "~"):
		return fmt.Errorf("no shell expands the ~ of %q; give the whole path", name)
	}
	return nil
}

// unitName has no wildcard, for which systemctl would answer about any number of units.
var unitName = regexp.MustCompile(`^[A-Za-z0-9:_.\\@-]+$`)

// Unit refuses what is not the name of one unit of systemd's.
func Unit(name string) error {
	if !unitName.MatchString(name) {
		return fmt.Errorf(`want the name of a unit, like "nginx.service", not %q`, name)
	}
	return nil
}
