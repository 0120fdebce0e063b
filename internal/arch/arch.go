// Package arch lists the guest architectures and what each tool calls them.
package arch

import "debug/elf"

// Arch is a guest architecture, named as Go and Debian name it.
type Arch string

// The supported architectures.
const (
	AMD64 Arch = "amd64"
	ARM64 Arch = "arm64"
)

// Names are an architecture's names elsewhere.
type Names struct {
	GNU string // also QEMU's
	EFI string // in file names such as BOOTX64.EFI
	ELF elf.Machine
	PE  uint16
}

// NamesOf returns the names of a.
func NamesOf(a Arch) Names {
	if a == ARM64 {
		return Names{GNU: "aarch64", EFI: "aa64", ELF: elf.EM_AARCH64, PE: 0xAA64}
	}
	return Names{GNU: "x86_64", EFI: "x64", ELF: elf.EM_X86_64, PE: 0x8664}
}

// OfPE returns the architecture of an EFI program, or "" for any other.
func OfPE(machine uint16) Arch {
	for _, a := range []Arch{AMD64, ARM64} {
		if NamesOf(a).PE == machine {
			return a
		}
	}
	return ""
}
