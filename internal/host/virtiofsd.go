package host

import (
	"os"
	"os/exec"
	"strings"
)

// A Virtiofsd serves folders by virtio-fs. The zero value is none.
type Virtiofsd struct {
	Program         string
	CanRefuseWrites bool
	// legacy is the one that came with QEMU until version 7.2.
	legacy bool
}

// Virtiofsd returns one that this user can run. BOOTPROOF_VIRTIOFSD names it, or is "none".
func (h Host) Virtiofsd() Virtiofsd {
	candidates := append(h.onPath("virtiofsd"), h.path("usr/libexec/virtiofsd"), h.path("usr/lib/virtiofsd"), h.path("usr/lib/qemu/virtiofsd"))
	if chosen := h.Getenv("BOOTPROOF_VIRTIOFSD"); chosen != "" {
		candidates = []string{chosen}
	}
	path, ok := firstProgram(candidates...)
	if !ok {
		return Virtiofsd{}
	}
	help, _ := exec.Command(path, "--help").Output() // without it, it is taken for the old one
	v := Virtiofsd{Program: path, CanRefuseWrites: strings.Contains(string(help), "--readonly"), legacy: !strings.Contains(string(help), "--shared-dir")}
	if v.legacy && os.Geteuid() != 0 {
		return Virtiofsd{}
	}
	return v
}

// Command returns the command line that serves a folder on the listening socket at descriptor 3.
func (v Virtiofsd) Command(dir string, readOnly bool) []string {
	if v.legacy {
		return []string{v.Program, "--fd=3", "-o", "log_level=err,sandbox=chroot,source=" + strings.NewReplacer(`\`, `\\`, ",", `\,`).Replace(dir)}
	}
	// Its sandboxes need root or user namespaces.
	args := []string{v.Program, "--fd=3", "--log-level=error", "--sandbox=none", "--announce-submounts", "--shared-dir=" + dir}
	if readOnly && v.CanRefuseWrites {
		args = append(args, "--readonly")
	}
	return args
}
