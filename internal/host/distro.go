package host

import (
	"os"
	"slices"
	"strings"
)

// LackError says that the host lacks something, and how to get it.
type LackError struct{ What, Fix string }

func (e *LackError) Error() string { return "this host lacks " + e.What + "; " + e.Fix }

// packages names one thing in each family of distributions.
type packages struct{ debian, fedora, arch string }

// lacks returns the error for something that a package provides.
func (h Host) lacks(what string, p packages) *LackError {
	command := "apt-get install " + p.debian
	switch {
	case h.isLike("fedora"), h.isLike("rhel"):
		command = "dnf install " + p.fedora
	case h.isLike("arch"):
		command = "pacman -S " + p.arch
	}
	return &LackError{What: what, Fix: "install it with: sudo " + command}
}

// isLike reports whether the distribution is id or derives from it.
func (h Host) isLike(id string) bool {
	data, _ := os.ReadFile(h.path("etc/os-release")) // without it, nothing is known
	for line := range strings.Lines(string(data)) {
		key, value, _ := strings.Cut(line, "=")
		if (key == "ID" || key == "ID_LIKE") && slices.Contains(strings.Fields(strings.Trim(value, "\"'\n")), id) {
			return true
		}
	}
	return false
}
