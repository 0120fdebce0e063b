package builder

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/bootproof/bootproof/builder/internal/source"
	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/format/pe"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

func (b *build) planUKI(ctx context.Context, u *specs.UKI, record *manifest.Artifact) (*layout.Image, error) {
	sections, err := b.ukiSections(ctx, u, record)
	if err != nil {
		return nil, err
	}
	f, err := b.efiProgram(ctx, u.Stub, host.SystemdStub(b.spec.Image.Arch))
	if err != nil {
		return nil, err
	}
	f.Content, err = b.fillStub(f.Content, sections)
	if err != nil {
		return nil, fmt.Errorf("the stub %s: %w", f.Name, err)
	}
	if f, err = b.sign(u.SecureBoot, source.File{Name: u.File(), Content: f.Content}); err != nil {
		return nil, err
	}
	return layout.Of(f.Content)
}

// fillStub returns a stub with sections added. One for SBAT is merged with the stub's own.
func (b *build) fillStub(program tree.Content, sections []pe.Section) (*layout.Image, error) {
	stub, err := pe.Read(program)
	if err != nil {
		return nil, err
	}
	if stub.Machine != arch.NamesOf(b.spec.Image.Arch).PE {
		return nil, fmt.Errorf("it is not for %s", b.spec.Image.Arch)
	}
	sbat := slices.IndexFunc(sections, func(s pe.Section) bool { return s.Name == pe.SBATSection })
	if sbat < 0 {
		return stub.With(sections...)
	}
	more, err := tree.ReadAll(sections[sbat])
	if err != nil {
		return nil, err
	}
	sections[sbat].Content = tree.Bytes(pe.MergeSBAT(stub.Text(pe.SBATSection), string(more)))
	stub, err = stub.Without(pe.SBATSection)
	if err != nil {
		return nil, err
	}
	return stub.With(sections...)
}

// sbatOf returns the SBAT lines of a kernel and of the spec, which may have none.
func (b *build) sbatOf(ctx context.Context, u *specs.UKI, kernel tree.Content) (string, error) {
	var kernels string
	if program, err := pe.Read(kernel); err == nil {
		kernels = program.Text(pe.SBATSection)
	}
	in, given := u.Sections[pe.SBATSection]
	if !given {
		return kernels, nil
	}
	f, err := b.input(ctx, in)
	if err != nil {
		return "", err
	}
	users, err := tree.ReadAll(f)
	if err != nil {
		return "", fmt.Errorf("%s: %w", in, err)
	}
	if err := pe.CheckSBAT(string(users)); err != nil {
		b.Warn(fmt.Sprintf("%s: shim will refuse %s, as in %s %v", u.Pos, u.File(), in, err))
	}
	return pe.MergeSBAT(kernels, string(users)), nil
}

func (b *build) ukiSections(ctx context.Context, u *specs.UKI, record *manifest.Artifact) (sections []pe.Section, err error) {
	add := func(name string, c tree.Content) {
		if c.Size() > 0 {
			sections = append(sections, pe.Section{Name: name, Content: c})
		}
	}
	k, err := b.kernel(ctx, u.Kernel)
	if err != nil {
		return nil, err
	}
	cmdline, err := b.cmdline(ctx, u.Cmdline)
	if err != nil {
		return nil, err
	}
	if err := checkCmdline(k, cmdline); err != nil {
		b.Warn(fmt.Sprintf("%s: %v", u.Pos, err))
	}
	sbat, err := b.sbatOf(ctx, u, k.Image)
	if err != nil {
		return nil, err
	}
	initrds, memory, err := b.initrds(ctx, u.Initrds, k.Version)
	if err != nil {
		return nil, err
	}
	b.warnOfHiddenMicrocode(&u.Block, initrds)
	record.KernelVersion, record.UnpackedSize = k.Version, memory
	joined := layout.New(0)
	for _, f := range initrds {
		end := joined.Size()
		joined = layout.Padded(joined, end+f.Size())
		joined.Copy(end, f.Content, tree.Whole(f))
	}

	add(".osrel", tree.Bytes(u.OSRelease))
	add(".cmdline", tree.Bytes(cmdline))
	add(".uname", tree.Bytes(k.Version))
	for _, name := range slices.Sorted(maps.Keys(u.Sections)) {
		if name == pe.SBATSection {
			continue
		}
		f, err := b.input(ctx, u.Sections[name])
		if err != nil {
			return nil, err
		}
		add(name, f.Content)
	}
	add(pe.SBATSection, tree.Bytes(sbat))
	add(".initrd", joined)
	add(".linux", k.Image) // last, as a kernel that unpacks itself in place grows past its end
	return sections, nil
}
