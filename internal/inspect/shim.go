package inspect

import (
	"bytes"
	"path"
	"strings"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/efivar"
	"github.com/bootproof/bootproof/internal/format/pe"
	"github.com/bootproof/bootproof/internal/rules/bls"
	"github.com/bootproof/bootproof/internal/tree"
)

// ShimNext returns the program that a shim at the fallback path starts.
func ShimNext(a arch.Arch) string { return "/EFI/BOOT/grub" + arch.NamesOf(a).EFI + ".efi" }

func isShim(f *pe.File) bool { return strings.Contains(f.Text(".sbat"), "\nshim,") }

// afterShim returns the path of what the shim at a path starts. That may be missing, or be another shim.
func (in *inspector) afterShim(files Files, shimPath string, shim *pe.File) string {
	fallbackProgram := "/EFI/BOOT/fb" + arch.NamesOf(in.Arch).EFI + ".efi"
	if shimPath == bls.FallbackPath(in.Arch) && files.File(fallbackProgram) != nil {
		if registered := in.registeredByFallback(files); registered != "" {
			return registered
		}
		in.find(Warning, "no-boot-csv", "the shim starts %s, which finds no BOOT.CSV in a vendor's folder and so may restart the machine",
			fallbackProgram[1:])
		if installed := installedLoader(files, in.Arch); installed != "" && files.File(ShimNext(in.Arch)) == nil {
			return installed
		}
	}

	next := path.Join(path.Dir(shimPath), path.Base(ShimNext(in.Arch)))
	if files.File(next) == nil && mentions(shim, efivar.UTF16(`\grub.efi`)) { // SUSE's
		return path.Join(path.Dir(shimPath), "grub.efi")
	}
	return next
}

// mentions reports whether some bytes are near the start of a file.
func mentions(c tree.Content, mark []byte) bool {
	const reach = 8 << 20
	data, _ := tree.ReadHead(c, reach) // what cannot be read mentions nothing
	return bytes.Contains(data, mark)
}

// registeredByFallback returns the program that shim's fallback puts into NVRAM and starts, or "".
// It is the first field of a file in UTF-16 that a vendor's folder has.
func (in *inspector) registeredByFallback(files Files) string {
	var programs []string
	for _, folder := range vendorFolders(files) {
		for _, name := range []string{"BOOT" + arch.NamesOf(in.Arch).EFI + ".CSV", "BOOT.CSV"} {
			text := efivar.Text(decode.Buf(files.Text(path.Join(folder, name))))
			program, _, hasFields := strings.Cut(strings.TrimPrefix(text, byteOrderMark), ",")
			if hasFields {
				programs = append(programs, path.Join(folder, program))
				break
			}
		}
	}
	if len(programs) == 0 {
		return ""
	}
	if len(programs) > 1 {
		in.skip("loader", "%s, which shim's fallback also registers, and may start first", strings.Join(programs[1:], " and "))
	}
	return programs[0]
}
