package inspect

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/pe"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/rules/grub"
	"github.com/bootproof/bootproof/internal/tree"
)

// checkEntry follows what an entry has loaded.
func (g *grubRun) checkEntry(e grubEntry) {
	r := g.about(e.id).doubting(e.Doubt)
	if e.Doubt != "" && !g.hasSkipped(e.Doubt) {
		g.skip("grub-script", "what entry %q does, as %s", e.id, e.Doubt)
	}
	// os-prober adds entries for systems on other disks.
	searchedInVain := slices.ContainsFunc(e.Problems, func(p grub.Problem) bool { return p.Kind == grub.NoMatch })
	if searchedInVain && !r.isDefault() && g.failsToLoad(e.Entry) {
		g.reportProblems(r, e.Problems, false)
		g.skip("entry", "entry %q, which may be for another disk", e.id)
		return
	}

	b := e.Boot
	g.reportProblems(r, e.Problems, g.failsToLoad(e.Entry))
	if b.Loader == "" {
		if r.isDefault() && e.Doubt == "" {
			r.find(Error, "no-kernel", "it is the default, and loads nothing")
		}
		return
	}

	l := launch{name: b.Program.Path, place: b.Program.String(), options: b.Options}
	for _, f := range b.Initrds {
		l.initrds = append(l.initrds, initrdFile{name: f.Path, place: f.String(), content: g.contentOf(r, f)})
	}
	if b.Devicetree != nil {
		g.contentOf(r, *b.Devicetree)
	}
	l.kernel = g.contentOf(r, b.Program)
	switch {
	case l.kernel == nil:
	case b.Loader == grub.Linux:
		l.added = "BOOT_IMAGE=" + b.Program.Name + " "
		g.checkLinux(r, l, b.Program.Node)
	case b.Loader == grub.Chainloader:
		g.checkChained(r, l, b.Program.Node)
	default:
		g.skip("program", "all that %s does", l.name)
	}
}

// hasSkipped reports whether something is unchecked for a reason already.
func (in *inspector) hasSkipped(reason string) bool {
	return slices.ContainsFunc(in.Unchecked, func(u Unchecked) bool { return strings.HasSuffix(u.Message, reason) })
}

// contentOf returns a file that GRUB loads, or nil. It says why not.
func (g *grubRun) contentOf(r reporter, f grub.File) tree.Content {
	r = r.doubting(f.Doubt)
	switch p := g.parts[f.Device]; {
	case f.Unread != "":
		g.skip("file", "%s, as %s", f.Name, f.Unread)
	case f.Node != nil && r.isReadable(f.Node.Content, f.Path):
		return f.Node.Content
	case f.Node != nil:
	case f.Device == nil:
		r.find(Error, "missing-file", "%s is missing: there is no device (%s)", f.Path, f.DeviceName)
	case p != nil && f.Device.Format == "":
		r.find(Error, "missing-file", "%s is missing: %s has no filesystem", f.Path, p)
	case p != nil:
		r.find(Error, "missing-file", "%s is missing from %s", f.Path, p)
	default:
		r.find(Error, "missing-file", "%s is missing", f)
	}
	return nil
}

func (g *grubRun) checkChained(r reporter, l launch, n *tree.Node) {
	program, _ := r.checkProgram(n, l.name)
	l.initrds = nil
	switch {
	case program == nil:
	case isUKI(program):
		r.checkUKI(l, program, 0)
	case isKernel(program):
		r.checkKernel(l)
	default:
		g.skip("program", "all that %s does", l.name)
	}
}

// checkLinux checks a kernel that GRUB loads by itself. That may be compressed as a whole, and on x86 need not be an EFI program.
func (g *grubRun) checkLinux(r reporter, l launch, n *tree.Node) {
	if err := kernelFault(l.kernel); err != nil {
		r.find(Error, "bad-program", "%s cannot be started: %v", l.name, err)
		return
	}
	if method, _ := compression.Detect(l.kernel); method != compression.None {
		n = g.unpackKernel(r, l, n, method)
	}
	if n == nil {
		r.checkKernel(l)
		return
	}

	l.kernel = n.Content
	program, err := pe.Read(l.kernel)
	isForX86 := decode.HasMagic(l.kernel, setupMagicOffset, setupMagic)
	switch {
	case isForX86 && g.Arch != arch.AMD64:
		r.find(Error, "wrong-architecture", "%s is for amd64, and the machine is %s", l.name, g.Arch)
	case isForX86 && errors.Is(err, pe.ErrNotPE):
		g.checkBareKernel(r, l)
	case isForX86 && err == nil: // GRUB also starts one of 32 bits
		r.checkSignatures(n, program, l.name)
	default:
		program, _ = r.checkProgram(n, l.name)
		if program == nil {
			return
		}
	}
	if err == nil && isUKI(program) {
		r.checkUKI(l, program, 0)
		return
	}
	r.checkKernel(l)
}

// Fields of x86's setup header.
const (
	setupSectorsOffset = 0x1F1
	systemSizeOffset   = 0x1F4
	setupMagicOffset   = 0x202
	setupMagic         = "HdrS"
	systemSizeUnit     = 16
)

// isCutShort reports whether a kernel for x86 is shorter than its setup header says.
func isCutShort(kernel tree.Content) bool {
	if !decode.HasMagic(kernel, setupMagicOffset, setupMagic) {
		return false
	}
	head := decode.NewSource(kernel).At(0, setupMagicOffset)
	size := int64(head.U8(setupSectorsOffset)+1)*biosSectorSize + (head.U32(systemSizeOffset)-1)*systemSizeUnit
	return kernel.Size() < size
}

// checkBareKernel checks a kernel for x86 that is no EFI program.
func (g *grubRun) checkBareKernel(r reporter, l launch) {
	if isCutShort(l.kernel) {
		r.find(Error, "bad-program", "%s cannot be started: %v", l.name, decode.ErrShort)
	}
	if g.opts.SecureBoot {
		r.find(Error, "unsigned", "Secure Boot refuses %s: %v", l.name, pe.ErrNotPE)
	}
}

// unpackKernel returns a kernel without its compression, or nil if that fails or is not worth the time.
func (g *grubRun) unpackKernel(r reporter, l launch, n *tree.Node, method compression.Method) *tree.Node {
	if unpacked := g.unpacked[n]; unpacked != nil {
		return unpacked
	}
	if !r.isWorthUnpacking() {
		g.skip("file", "the inside of %s, which is compressed; --all unpacks it", l.name)
		return nil
	}
	// GRUB ignores what follows the first stream, such as a device tree.
	plain, _, err := method.InflateFirst(l.kernel, limits.InMemory)
	if errors.Is(err, decode.ErrUnsupported) {
		r.cannotRead(l.name, err)
		return nil
	}
	if err != nil {
		r.find(Error, "bad-program", "%s cannot be unpacked: %v", l.name, err)
		return nil
	}
	g.unpacked[n] = tree.NewFile(plain, l.name)
	return g.unpacked[n]
}

// kernelFault returns why GRUB would not take a file for a kernel, by its first bytes. It returns nil if they cannot be read.
func kernelFault(c tree.Content) error {
	const headSize = 4096
	method, readErr := compression.Detect(c)
	if isReadable := readErr == nil; !isReadable {
		return nil
	}
	if !slices.Contains(grubUnpacks, method) {
		return fmt.Errorf("GRUB does not unpack %s", method)
	}
	plain, err := method.NewReader(tree.NewReader(c))
	if err != nil {
		return err
	}
	defer plain.Close()
	head, _ := io.ReadAll(io.LimitReader(plain, headSize)) // a short one is judged as it is
	if !decode.HasMagic(tree.Bytes(head), 0, "MZ") && !decode.HasMagic(tree.Bytes(head), setupMagicOffset, setupMagic) {
		return errors.New("it is neither a bzImage nor an EFI program")
	}
	return nil
}

var grubUnpacks = []compression.Method{compression.None, compression.Gzip, compression.XZ, compression.LZO, compression.Zstd}
