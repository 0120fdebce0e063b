package inspect

import (
	"cmp"
	"errors"
	"slices"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/pe"
	"github.com/bootproof/bootproof/internal/rules/bls"
	"github.com/bootproof/bootproof/internal/rules/grub"
	"github.com/bootproof/bootproof/internal/tree"
)

// A Loader is what the firmware starts, or what a shim starts for it.
type Loader struct {
	// Kind is "systemd-boot", "grub", "uki" or "efi".
	Kind    string `json:"kind"`
	Version string `json:"version,omitempty"`
	// Path is "" for a loader that a BIOS starts.
	Path string `json:"path"`
	BIOS bool   `json:"bios,omitempty"`
	Shim bool   `json:"shim,omitempty"`
	// Signers are the names of those whose signatures hold.
	Signers []string `json:"signers,omitempty"`

	systemd bls.SystemdBoot
	program *pe.File
}

// The kinds of loader.
const (
	SystemdBoot = "systemd-boot"
	GRUB        = "grub"
	UKI         = "uki"
	OtherEFI    = "efi"
)

// readLoader reads the program at a path, or the one that it leads to if it is a shim.
func (in *inspector) readLoader(files Files, name string) {
	const mostShims = 2 // that at the fallback path, and the vendor's
	l := &Loader{Kind: OtherEFI, Path: name}
	in.Loader = l
	l.program, l.Signers = in.about("").checkProgram(files.Find(name), name[1:])
	for range mostShims {
		if l.program == nil || !isShim(l.program) {
			break
		}
		in.shim, l.Shim = true, true
		next := in.afterShim(files, l.Path, l.program)
		if files.File(next) == nil {
			in.find(Error, "missing-file", "%s is a shim, and %s, which it starts, is missing", l.Path[1:], next[1:])
			return
		}
		l.Path = next
		l.program, l.Signers = in.about("").checkProgram(files.Find(next), next[1:])
	}
	if l.program == nil {
		return
	}
	l.systemd, l.Version = SystemdVersion(l.program)
	switch {
	case l.systemd.Major != 0:
		l.Kind = SystemdBoot
	case l.program.Section(grub.Section) != nil:
		l.Kind = GRUB
	case l.program.Section(kernelSection) != nil:
		l.Kind = UKI
	default:
		in.skip("loader", "all that %s does, as it is not a loader that bootproof knows", l.Path[1:])
	}
}

// SystemdVersion returns which systemd-boot a program is, or zero.
func SystemdVersion(f *pe.File) (bls.SystemdBoot, string) {
	const largestLoader = 1 << 20
	if f.Size() > largestLoader {
		return bls.Identify(f.Text(".sdmagic"))
	}
	data, _ := tree.ReadAll(f) // what cannot be read is no loader
	return bls.Identify(string(data))
}

// signatures are those of a program that hold, or why none does.
type signatures struct {
	signers []pe.Signer
	err     error
}

// isReadable reports whether the start of a file can be read. If not, it says so.
func (r reporter) isReadable(c tree.Content, name string) bool {
	_, err := tree.ReadHead(c, 1)
	if err != nil {
		r.cannotRead(name, err)
	}
	return err == nil
}

func (r reporter) cannotRead(name string, err error) {
	if errors.Is(err, decode.ErrUnsupported) {
		r.skip("file", "%s: %v", name, err)
	} else {
		r.find(Error, "damaged-filesystem", "%s cannot be read: %v", name, err)
	}
}

// checkProgram returns nil for a file that is no EFI program.
func (r reporter) checkProgram(n *tree.Node, name string) (f *pe.File, signers []string) {
	if !r.isReadable(n.Content, name) {
		return nil, nil
	}
	f, err := pe.Read(n.Content)
	if err != nil {
		r.find(Error, "bad-program", "%s cannot be started: %v", name, err)
		return nil, nil
	}
	if f.Machine != arch.NamesOf(r.Arch).PE {
		other := string(arch.OfPE(f.Machine))
		r.find(Error, "wrong-architecture", "%s is for %s, and the machine is %s", name, cmp.Or(other, "another architecture"), r.Arch)
	}
	return f, r.checkSignatures(n, f, name)
}

// checkSignatures returns the names of those who have signed a program, if that matters.
func (r reporter) checkSignatures(n *tree.Node, f *pe.File, name string) (names []string) {
	// A signed loader says that the image is meant for Secure Boot. Without that, a signature only serves as a checksum.
	isExpected := r.Loader != nil && r.Loader.Signers != nil
	isAfterLoader := r.Loader != nil && (r.Loader.program != nil || r.Loader.BIOS)
	looksForDamage := r.opts.FindDamage && r.isWorthUnpacking()
	if isAfterLoader && !isExpected && !r.opts.SecureBoot && !looksForDamage {
		return nil
	}
	s, isKnown := r.signatures[n]
	if !isKnown {
		s.signers, s.err = f.Signers()
		r.signatures[n] = s
	}
	for _, signer := range s.signers {
		names = append(names, signer.Subject.CommonName)
	}
	isTrusted := func(signer pe.Signer) bool { return signer.TrustedBy(r.opts.Trusted) }
	switch {
	case errors.Is(s.err, decode.ErrUnsupported):
		r.cannotRead(name, s.err)
	case s.err != nil && r.opts.SecureBoot:
		r.find(Error, "unsigned", "Secure Boot refuses %s: %v", name, s.err)
	case s.err != nil && !errors.Is(s.err, pe.ErrUnsigned):
		r.find(Warning, "unsigned", "Secure Boot would refuse %s: %v; if the file is damaged, it may not start at all", name, s.err)
	case s.err != nil && isExpected:
		r.find(Warning, "unsigned", "Secure Boot would refuse %s: %v", name, s.err)
	case s.err == nil && r.opts.Trusted != nil && !r.shim && !slices.ContainsFunc(s.signers, isTrusted):
		r.find(Error, "untrusted", "Secure Boot refuses %s: it is signed by %q, whom the machine does not trust", name, names)
	}
	return names
}
