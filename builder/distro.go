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

// unpackPackage adds a package of the host's distribution, for the image's architecture.
func (b *build) unpackPackage(ctx context.Context, t *tree.Tree, name string, opts source.UnpackOptions) error {
	debs, err := b.sources.Package(ctx, b.host, b.spec.Image.Arch, name)
	for _, deb := range debs {
		if err == nil {
			err = b.unpack(ctx, t, specs.Input{Path: deb}, opts)
		}
	}
	return err
}

// efiProgram returns the input if there is one, else the program as it is installed, else as it is in its package.
func (b *build) efiProgram(ctx context.Context, in specs.Input, stock host.EFIProgram) (f source.File, err error) {
	if in.IsZero() {
		if in.Path, err = b.host.Find(stock); err != nil {
			return f, err
		}
	}
	if !in.IsZero() {
		return b.input(ctx, in)
	}
	files := tree.New()
	if err := b.unpackPackage(ctx, files, stock.Package, source.UnpackOptions{}); err != nil {
		return f, err
	}
	for _, name := range stock.Paths {
		if n, err := files.Resolve(name); err == nil && n.Kind == tree.File {
			return source.File{Name: path.Base(name), Content: n.Content}, nil
		}
	}
	return f, fmt.Errorf("the package %s has no %s", stock.Package, stock.Paths[0])
}
