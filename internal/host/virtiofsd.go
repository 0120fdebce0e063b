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
	help            string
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
	v := Virtiofsd{Program: path, CanRefuseWrites: strings.Contains(string(help), "--readonly"), help: string(help)}
	if v.isLegacy() && os.Geteuid() != 0 {
		return Virtiofsd{}
	}
	return v
}

// isLegacy reports whether it is the one that came with QEMU until version 7.2.
func (v Virtiofsd) isLegacy() bool { return !strings.Contains(v.help, "--shared-dir") }

// Command returns the command line that serves a folder on the listening socket at descriptor 3.
func (v Virtiofsd) Command(dir string, readOnly bool) []string {
	if v.isLegacy() {
		return []string{v.Program, "--fd=3", "-o", "log_level=err,sandbox=chroot,source=" + strings.NewReplacer(`\`, `\\`, ",", `\,`).Replace(dir)}
	}
	// Its sandboxes need root or user namespaces.
	args := []string{v.Program, "--fd=3", "--log-level=error", "--sandbox=none", "--shared-dir=" + dir}
	if readOnly && v.CanRefuseWrites {
		args = append(args, "--readonly")
	}
	// An overlay cannot cross a submount.
	if flag := "--no-announce-submounts"; strings.Contains(v.help, flag) {
		args = append(args, flag)
	}
	return args
}
