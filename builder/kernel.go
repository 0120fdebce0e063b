package builder

import (
	"context"
	"fmt"

	"github.com/bootproof/bootproof/builder/internal/kernel"
	"github.com/bootproof/bootproof/builder/internal/source"
	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/format/bzimage"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

func (b *build) kernel(ctx context.Context, k *specs.Kernel) (*kernel.Kernel, error) {
	return once(b, b.kernels, k, func() (*kernel.Kernel, error) {
		found, err := b.openKernel(ctx, k)
		return found, blame(&k.Block, err)
	})
}

func (b *build) openKernel(ctx context.Context, k *specs.Kernel) (*kernel.Kernel, error) {
	found, err := b.findKernel(ctx, k)
	if err != nil {
		return nil, err
	}
	// Ubuntu's for arm64 is compressed as a whole, and only GRUB would unpack it.
	found.Image, err = compression.Inflate(found.Image)
	if err != nil {
		return nil, err
	}
	program, err := b.program(ctx)
	if err != nil {
		return nil, err
	}
	found.Memo = func(purpose string, stamp tree.Stamp, compute func() (string, error)) (string, error) {
		return b.sources.Memo(purpose+" "+program, stamp, compute)
	}
	switch {
	case k.FirmwareTree != nil:
		found.Firmware, err = b.tree(ctx, k.FirmwareTree)
	case k.Firmware != "":
		found.Firmware = tree.New()
		err = b.sources.Copy(ctx, found.Firmware, kernel.FirmwareDir, k.Firmware, source.CopyOptions{})
	}
	return found, err
}

func (b *build) findKernel(ctx context.Context, k *specs.Kernel) (*kernel.Kernel, error) {
	debs, err := b.kernelDebs(ctx, k)
	switch {
	case err != nil:
		return nil, err
	case debs != nil:
		return b.kernelFromDebs(ctx, debs, k.Version)
	case k.Tree != nil:
		return b.kernelFromTree(ctx, k.Tree, k.Version)
	case !k.Image.IsZero():
		return b.kernelFromImage(ctx, k.Image, k.Modules)
	}
	installed, _ := b.host.Kernel(b.spec.Image.Arch)
	return b.kernelFromImage(ctx, specs.Input{Path: installed.Image}, installed.Modules)
}

// kernelDebs returns nil for a kernel that is an image, is in a tree, or is installed on the host.
func (b *build) kernelDebs(ctx context.Context, k *specs.Kernel) (debs []specs.Input, err error) {
	if k.Debs != nil || k.Tree != nil || !k.Image.IsZero() {
		return k.Debs, nil
	}
	return b.distributionKernel(ctx, k, k.Repositories...)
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

func (b *build) kernelFromDebs(ctx context.Context, debs []specs.Input, version string) (*kernel.Kernel, error) {
	root := tree.New()
	for _, deb := range debs {
		if err := b.unpack(ctx, root, deb, source.UnpackOptions{Origin: deb.String()}); err != nil {
			return nil, err
		}
	}
	return kernel.FromRoot(root, version)
}

func (b *build) kernelFromTree(ctx context.Context, t *specs.Tree, version string) (*kernel.Kernel, error) {
	root, err := b.tree(ctx, t)
	if err != nil {
		return nil, err
	}
	found, err := kernel.FromRoot(root, version)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", t.Address(), err)
	}
	return found, nil
}

// checkCmdline reports a command line that the kernel would cut.
func checkCmdline(k *kernel.Kernel, cmdline string) error {
	const shown = 40
	limit, known := bzimage.CommandLineLimit(k.Image)
	if !known || len(cmdline) <= limit {
		return nil
	}
	return fmt.Errorf("the kernel command line has %d bytes, and the kernel cuts it after %d, before %.*q; shorten the options",
		len(cmdline), limit, shown, cmdline[limit:])
}
