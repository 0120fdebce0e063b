package inspect

import (
	"path"
	"strings"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/format/fat"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/rules/bls"
)

// followFirmware finds the program that the firmware starts, and follows the boot from there.
func (in *inspector) followFirmware() {
	esp := in.findESP()
	var files Files
	if esp != nil {
		files, _ = esp.Files() // findESP has read them
	}
	want := bls.FallbackPath(in.Arch)
	switch {
	case esp != nil && files.File(want) != nil:
		in.readLoader(files, want)
	case in.unreadFAT != nil:
		in.skip("loader", "the loader, which may be on %s", in.unreadFAT)
		return
	case (esp == nil || nearestProgram(files, want) == "") && in.followBIOS():
		return
	case esp == nil:
		in.find(Error, "no-esp", "%s has no ESP, nor any FAT that firmware could start from", in.opts.Name)
		return
	default:
		in.explainNoFallback(files, want)
	}

	if refusal := fat.FirmwareRefusal(esp.Content); refusal != "" {
		in.find(Error, "bad-esp", "firmware that is built on EDK II, as most is, does not mount %s: %s", esp, refusal)
	}
	in.skip("nvram", "the machine's NVRAM, which may name another loader or entry")
	if !in.opts.SecureBoot {
		in.skip("secure-boot", "whether Secure Boot would allow the programs; add --secure-boot or --certificate")
	} else if in.opts.Trusted == nil || in.shim {
		in.skip("secure-boot", "whether the machine and any shim trust each signer, and their lists of what is revoked")
	}
	in.readMenu(esp, files)
}

// findESP returns the partition that the firmware starts from, or else one that it was probably meant to, or nil.
// It sets the architecture, if that is not known.
func (in *inspector) findESP() *Part {
	architectures := []arch.Arch{arch.AMD64, arch.ARM64}
	if in.Arch != "" {
		architectures = []arch.Arch{in.Arch}
	}
	in.Arch = architectures[0]

	var likeliest, refused *Part
	for _, p := range in.disk.Parts {
		files, ok := in.readFAT(p)
		if !ok {
			continue
		}
		// Firmware looks in every FAT, whatever its partition's type.
		for _, a := range architectures {
			if files.File(bls.FallbackPath(a)) == nil {
				continue
			}
			in.Arch = a
			if fat.FirmwareRefusal(p.Content) == "" {
				return p
			}
			refused = p
		}
		if likeliest == nil || p.Type == partition.ESP && likeliest.Type != partition.ESP {
			likeliest = p
		}
	}
	if refused != nil {
		return refused
	}
	return likeliest
}

// readFAT returns the files of a part, and reports whether it is a FAT that can be read.
func (in *inspector) readFAT(p *Part) (Files, bool) {
	if p.Type == partition.ESP && p.Content != nil && !p.IsFAT() {
		in.find(Error, "bad-esp", "%s is an ESP but holds no FAT, which is all that firmware reads", p)
	}
	if !p.IsFAT() {
		return Files{}, false
	}
	files, err := in.filesOf(p)
	if err != nil {
		in.unreadFAT = p
		return Files{}, false
	}
	repair, err := fat.PlanRepair(p.Content, func(string) bool { return false })
	if err == nil && repair.Faults != nil {
		in.find(Warning, "inconsistent-fat", "%s is as a power cut leaves FAT, and needs fsck: %s", p, repair.Faults[0])
	}
	return files, true
}

// nearestProgram returns the EFI program that was most likely meant to be at a path, or "" if there is none at all.
func nearestProgram(files Files, want string) (nearest string) {
	for name := range files.All() {
		upper := strings.ToUpper(name)
		if strings.HasSuffix(upper, ".EFI") && (nearest == "" || path.Dir(upper) == path.Dir(want)) {
			nearest = name
		}
	}
	return nearest
}

// explainNoFallback reports an ESP with nothing to start. An installed system has such a one, and relies on an entry in NVRAM.
// So it also reads the loader that such an entry would name.
func (in *inspector) explainNoFallback(files Files, want string) {
	nearest := nearestProgram(files, want)
	if nearest == "" {
		in.find(Error, "empty-esp", "the ESP of %s has no EFI program; the firmware looks for %s", in.opts.Name, want[1:])
		return
	}
	installed := installedLoader(files, in.Arch)
	if installed != "" && !strings.EqualFold(path.Dir(nearest), path.Dir(want)) {
		nearest = installed
	}
	in.find(Error, "no-fallback", "the ESP of %s has %s; the firmware looks for %s", in.opts.Name, nearest[1:], want[1:])
	if installed != "" {
		in.readLoader(files, installed)
	}
}

// installedLoader returns the path of a loader in a vendor's folder, or "".
func installedLoader(files Files, a arch.Arch) string {
	suffix := arch.NamesOf(a).EFI + ".efi"
	for _, name := range []string{"shim" + suffix, "grub" + suffix, "systemd-boot" + suffix} {
		for _, folder := range vendorFolders(files) {
			if program := path.Join(folder, name); files.File(program) != nil {
				return program
			}
		}
	}
	return ""
}

func vendorFolders(files Files) (folders []string) {
	for _, e := range files.List("/EFI") {
		if !strings.EqualFold(e.Name, "BOOT") {
			folders = append(folders, "/EFI/"+e.Name)
		}
	}
	return folders
}
