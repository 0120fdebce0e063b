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
	stub, err := pe.Read(f.Content)
	if err == nil && stub.Machine != arch.NamesOf(b.spec.Image.Arch).PE {
		err = fmt.Errorf("it is not for %s", b.spec.Image.Arch)
	}
	if err == nil {
		f.Content, err = stub.With(sections...)
	}
	if err != nil {
		return nil, fmt.Errorf("the stub %s: %w", f.Name, err)
	}
	if f, err = b.sign(u.SecureBoot, source.File{Name: u.File(), Content: f.Content}); err != nil {
		return nil, err
	}
	return layout.Of(f.Content)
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
	initrds, memory, err := b.initrds(ctx, u.Initrds, k.Version)
	if err != nil {
		return nil, err
	}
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
		f, err := b.input(ctx, u.Sections[name])
		if err != nil {
			return nil, err
		}
		add(name, f.Content)
	}
	add(".initrd", joined)
	add(".linux", k.Image) // last, as a kernel that unpacks itself in place grows past its end
	return sections, nil
}
