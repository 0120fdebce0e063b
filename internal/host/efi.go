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

// A LoaderFile is a network loader, or a part of one, and the name that it is served under.
type LoaderFile struct {
	Name string
	Arch arch.Arch
	EFIProgram
}

// NetbootLoader returns the files of a loader that distributions ship, by Digital Rebar's name for it, or else nil.
func NetbootLoader(name string) []LoaderFile {
	file := func(name string, a arch.Arch, p packages, paths ...string) LoaderFile {
		return LoaderFile{name, a, efiProgram(a, p, paths...)}
	}
	ipxe := packages{"ipxe", "ipxe-bootimgs", "ipxe"}
	switch name {
	case "ipxe.efi":
		// Debian 12's build with drivers of its own hangs OVMF when it exits. That which uses the firmware's does not.
		return []LoaderFile{file(name, arch.AMD64, ipxe, "/usr/lib/ipxe/snponly.efi", "/usr/share/ipxe/ipxe-snponly-x86_64.efi",
			"/usr/share/ipxe/ipxe-x86_64.efi", "/usr/share/ipxe/x86_64/ipxe.efi")}
	case "ipxe.pxe":
		return []LoaderFile{file(name, arch.AMD64, ipxe, "/usr/lib/ipxe/ipxe.pxe", "/usr/share/ipxe/undionly.kpxe", "/usr/share/ipxe/ipxe.pxe")}
	case "ipxe-arm64.efi":
		return []LoaderFile{file(name, arch.ARM64, ipxe, "/usr/lib/ipxe/ipxe-arm64.efi", "/usr/share/ipxe/arm64-efi/ipxe.efi")}
	case "grubx64.efi", "grubarm64.efi", "grubaa64.efi":
		a := map[bool]arch.Arch{true: arch.AMD64, false: arch.ARM64}[name == "grubx64.efi"]
		return []LoaderFile{file(name, a, packages{debian: "grub-efi-{deb}-signed"}, "/usr/lib/grub/{grub}-efi-signed/grubnet{efi}.efi.signed")}
	case "lpxelinux.0", "pxelinux.0":
		return []LoaderFile{
			file(name, arch.AMD64, packages{"pxelinux", "syslinux-nonlinux", "syslinux"},
				"/usr/lib/PXELINUX/"+name, "/usr/share/syslinux/"+name, "/usr/lib/syslinux/bios/"+name),
			file("ldlinux.c32", arch.AMD64, packages{"syslinux-common", "syslinux-nonlinux", "syslinux"},
				"/usr/lib/syslinux/modules/bios/ldlinux.c32", "/usr/share/syslinux/ldlinux.c32", "/usr/lib/syslinux/bios/ldlinux.c32"),
		}
	}
	return nil
}
