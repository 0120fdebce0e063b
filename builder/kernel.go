package builder

import (
	"cmp"
	"context"

	"github.com/bootproof/bootproof/internal/compression"

	"github.com/bootproof/bootproof/builder/internal/kernel"
	"github.com/bootproof/bootproof/builder/internal/source"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

func (b *build) kernel(ctx context.Context, k *specs.Kernel) (*kernel.Kernel, error) {
	return once(b, b.kernels, k, func() (*kernel.Kernel, error) {
		found, err := b.findKernel(ctx, k)
		if err == nil {
			// Ubuntu's for arm64 is compressed as a whole, and only GRUB would unpack it.
			found.Image, err = compression.Inflate(found.Image)
		}
		return found, blame(&k.Block, err)
	})
}

func (b *build) findKernel(ctx context.Context, k *specs.Kernel) (*kernel.Kernel, error) {
	switch debs, err := b.kernelDebs(ctx, k); {
	case err != nil:
		return nil, err
	case debs != nil:
		return b.kernelFromDebs(ctx, debs)
	case !k.Image.IsZero():
		return b.kernelFromImage(ctx, k.Image, k.Modules)
	}
	installed, _ := b.host.Kernel(b.spec.Image.Arch)
	return b.kernelFromImage(ctx, specs.Input{Path: installed.Image}, installed.Modules)
}

// kernelDebs returns nil for a kernel that is an image, or is installed on the host.
func (b *build) kernelDebs(ctx context.Context, k *specs.Kernel) (debs []specs.Input, err error) {
	if _, installed := b.host.Kernel(b.spec.Image.Arch); k.Debs != nil || !k.Image.IsZero() || installed && k.Package == "" {
		return k.Debs, nil
	}
	apt, err := b.host.Apt(b.spec.Image.Arch)
	if err != nil {
		return nil, err
	}
	paths, err := b.sources.Package(ctx, b.host, b.spec.Image.Arch, cmp.Or(k.Package, apt.KernelPackage))
	for _, path := range paths {
		debs = append(debs, specs.Input{Path: path})
	}
	return debs, err
}

func (b *build) kernelFromImage(ctx context.Context, image specs.Input, modulesDir string) (*kernel.Kernel, error) {
	f, err := b.input(ctx, image)
	if err != nil {
		return nil, err
	}
	var modules *tree.Tree
	if modulesDir != "" {
		modules = tree.New()
		if err := b.sources.Copy(ctx, modules, "/", modulesDir, source.CopyOptions{}); err != nil {
			return nil, err
		}
	}
	return kernel.New(f.Content, modules)
}

func (b *build) kernelFromDebs(ctx context.Context, debs []specs.Input) (*kernel.Kernel, error) {
	root := tree.New()
	for _, deb := range debs {
		if err := b.unpack(ctx, root, deb, source.UnpackOptions{Origin: deb.String()}); err != nil {
			return nil, err
		}
	}
	return kernel.FromRoot(root)
}
