package host

import (
	"os"
	"runtime"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/arch"
)

// A Kernel is an installed kernel.
type Kernel struct{ Image, Modules string }

// Kernel returns the running kernel, else the one installed last, provided
// that this user may read it. Ubuntu keeps its images from all but root.
func (h Host) Kernel(a arch.Arch) (Kernel, bool) {
	if string(a) != runtime.GOARCH {
		return Kernel{}, false
	}
	for _, version := range h.kernelVersions() {
		modules := h.path("lib/modules", version)
		for _, image := range []string{h.path("boot/vmlinuz-" + version), modules + "/vmlinuz"} {
			if readable(image) && readable(modules+"/modules.builtin") {
				return Kernel{image, modules}, true
			}
		}
	}
	return Kernel{}, false
}

func (h Host) kernelVersions() []string {
	// A host with neither has no kernel to offer.
	running, _ := os.ReadFile(h.path("proc/sys/kernel/osrelease"))
	entries, _ := os.ReadDir(h.path("lib/modules"))
	var installed []os.FileInfo
	for _, e := range entries {
		if info, err := e.Info(); err == nil {
			installed = append(installed, info)
		}
	}
	slices.SortStableFunc(installed, func(a, b os.FileInfo) int { return b.ModTime().Compare(a.ModTime()) })
	versions := []string{strings.TrimSpace(string(running))}
	for _, info := range installed {
		versions = append(versions, info.Name())
	}
	return versions
}

// Apt is the package manager of Debian and its derivatives.
type Apt struct {
	Get, Cache string // the programs apt-get and apt-cache
	// KernelPackage depends on the distribution's current kernel.
	KernelPackage string
}

// Apt returns the means to download a kernel without installing it.
func (h Host) Apt(a arch.Arch) (Apt, error) {
	get, hasGet := firstProgram(append(h.onPath("apt-get"), h.path("usr/bin/apt-get"))...)
	cache, hasCache := firstProgram(append(h.onPath("apt-cache"), h.path("usr/bin/apt-cache"))...)
	apt := Apt{Get: get, Cache: cache, KernelPackage: "linux-image-" + string(a)}
	if h.isLike("ubuntu") {
		apt.KernelPackage = "linux-image-generic"
	}
	if !hasGet || !hasCache {
		return apt, h.lacks("a Linux kernel to put in images", packages{apt.KernelPackage, "kernel-core", "linux"})
	}
	return apt, nil
}
