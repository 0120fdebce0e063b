package builder

import (
	"context"
	"fmt"
	"path"

	"github.com/bootproof/bootproof/builder/internal/source"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// unpackPackage adds a package of the host's distribution.
func (b *build) unpackPackage(ctx context.Context, t *tree.Tree, name string, a specs.Arch, opts source.UnpackOptions) error {
	debs, err := b.sources.Package(ctx, b.host, a, name)
	for _, deb := range debs {
		if err == nil {
			err = b.unpack(ctx, t, specs.Input{Path: deb}, opts)
		}
	}
	return err
}

// efiProgram returns the input if there is one, else the distribution's program.
func (b *build) efiProgram(ctx context.Context, in specs.Input, stock host.EFIProgram) (source.File, error) {
	if in.IsZero() {
		return b.stockProgram(ctx, stock, b.spec.Image.Arch)
	}
	return b.input(ctx, in)
}

// stockProgram returns a program as it is installed, else as it is in its package.
func (b *build) stockProgram(ctx context.Context, stock host.EFIProgram, a specs.Arch) (f source.File, err error) {
	if installed, err := b.host.Find(stock); err != nil {
		return f, err
	} else if installed != "" {
		return b.input(ctx, specs.Input{Path: installed})
	}
	files := tree.New()
	if err := b.unpackPackage(ctx, files, stock.Package, a, source.UnpackOptions{}); err != nil {
		return f, err
	}
	for _, name := range stock.Paths {
		if n, err := files.Resolve(name); err == nil && n.Kind == tree.File {
			return source.File{Name: path.Base(name), Content: n.Content}, nil
		}
	}
	return f, fmt.Errorf("the package %s has no %s", stock.Package, stock.Paths[0])
}
