package inspect

import (
	"bytes"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/iso9660"
	"github.com/bootproof/bootproof/internal/rules/grub"
	"github.com/bootproof/bootproof/internal/tree"
)

// GRUB's code in the MBR.
const (
	bootCodeSize = 440
	bootCodeMark = "GRUB \x00"
	// coreSectorOffset is where it has the number of the sector at which the rest of GRUB starts.
	coreSectorOffset = 0x5C
	biosSectorSize   = 512
)

// followBIOS is for a disk with no EFI program. It reports whether a BIOS would start GRUB from it, and if so, follows that.
func (in *inspector) followBIOS() bool {
	source := decode.NewSource(in.disk.Content)
	code := source.At(0, bootCodeSize)
	if !bytes.Contains(code, []byte(bootCodeMark)) || in.Arch != arch.AMD64 {
		if !tree.IsZero(code) && in.Table != "" {
			in.skip("loader", "the code in the MBR, which a BIOS would start")
		}
		return false
	}
	if in.opts.UEFI || in.opts.SecureBoot {
		in.find(Error, "no-esp", "%s has no ESP with a loader; the GRUB in its MBR needs a BIOS, and the machine has UEFI", in.opts.Name)
		return true
	}

	in.Loader = &Loader{Kind: GRUB, BIOS: true}
	in.find(Warning, "bios-only",
		"%s has GRUB in its MBR and no EFI loader, so it starts only under a BIOS; bootproof's machines have UEFI", in.opts.Name)
	sector := code.U64(coreSectorOffset)
	isInside := sector >= 0 && sector < in.Size/biosSectorSize
	hasCore := isInside && !tree.IsZero(source.At(sector*biosSectorSize, biosSectorSize))
	if !hasCore && !iso9660.Is(in.disk.Content) { // a CD's code keeps the number elsewhere
		in.find(Error, "bad-program", "the GRUB in the MBR goes on at sector %d, where there is nothing", sector)
	}
	in.skip("loader", "GRUB's core image, which says where it looks for its script")

	g := in.newGRUBRun("pc", false)
	g.machine.CPU = "i386"
	g.machine.Image.Prefix = g.findPrefix()
	if g.machine.Image.Prefix == "" {
		g.explainNoScript()
		g.reportDamage(false)
		return true
	}
	g.machine.Origin = "(hd0)"
	g.machine.Image.RedHat = strings.HasSuffix(g.machine.Image.Prefix, "/grub2")
	g.run()
	return true
}

// explainNoScript reports a disk on which none of the usual folders has a grub.cfg.
func (g *grubRun) explainNoScript() {
	const message = "no filesystem has a /boot/grub/grub.cfg, or one in another usual place"
	isHidden := slices.ContainsFunc(g.disk.Parts, func(p *Part) bool { return hides(p) != "" })
	hasSystem := slices.ContainsFunc(g.machine.Devices, func(d *grub.Device) bool { return d.Format != "" && d.Format != "fat" })
	switch {
	case g.isGuess || isHidden:
		g.skip("menu", "the menu, as no filesystem that could be read has a grub.cfg")
	case hasSystem:
		g.find(Warning, "no-grub-config", message)
	default:
		g.find(Error, "no-grub-config", message)
	}
}
