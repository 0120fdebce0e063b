package host

import (
	"strings"

	"github.com/bootproof/bootproof/internal/arch"
)

// An EFIProgram is one that distributions ship for images to hold.
type EFIProgram struct {
	// Paths are where it may be, on a host or in Package.
	Paths   []string
	Package string
	others  packages
}

func efiProgram(a arch.Arch, p packages, paths ...string) EFIProgram {
	fill := strings.NewReplacer("{efi}", arch.NamesOf(a).EFI, "{deb}", string(a), "{grub}", strings.Replace(string(a), "amd64", "x86_64", 1))
	for i, path := range paths {
		paths[i] = fill.Replace(path)
	}
	p.debian = fill.Replace(p.debian)
	return EFIProgram{paths, p.debian, p}
}

var systemdPackages = packages{"systemd-boot-efi", "systemd-boot-unsigned", "systemd"}

// SystemdBoot returns the loader of that name.
func SystemdBoot(a arch.Arch) EFIProgram {
	return efiProgram(a, systemdPackages, "/usr/lib/systemd/boot/efi/systemd-boot{efi}.efi", "/lib/systemd/boot/efi/systemd-boot{efi}.efi")
}

// SystemdStub returns what a unified kernel image starts with.
func SystemdStub(a arch.Arch) EFIProgram {
	return efiProgram(a, systemdPackages, "/usr/lib/systemd/boot/efi/linux{efi}.efi.stub", "/lib/systemd/boot/efi/linux{efi}.efi.stub")
}

// GRUB returns a GRUB that has its modules built in.
func GRUB(a arch.Arch) EFIProgram {
	return efiProgram(a, packages{debian: "grub-efi-{deb}-signed"}, "/usr/lib/grub/{grub}-efi-signed/grub{efi}.efi.signed")
}

// Shim returns the shim that Microsoft has signed.
func Shim(a arch.Arch) EFIProgram {
	return efiProgram(a, packages{debian: "shim-signed"}, "/usr/lib/shim/shim{efi}.efi.signed.latest", "/usr/lib/shim/shim{efi}.efi.signed")
}

// Find returns where a program is installed. If it is not and apt could download it, the path is empty.
func (h Host) Find(p EFIProgram) (string, error) {
	for _, path := range p.Paths {
		if readable(h.path(path)) {
			return h.path(path), nil
		}
	}
	if _, err := h.Apt(arch.AMD64); err == nil {
		return "", nil
	}
	if p.others.fedora == "" {
		return "", &LackError{What: p.Paths[0], Fix: "name your distribution's file in the spec"}
	}
	return "", h.lacks(p.Paths[0], p.others)
}
