package builder

import (
	"context"
	"fmt"
	"strings"

	"github.com/bootproof/bootproof/builder/internal/kernel"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// addModules puts a kernel's modules into a tree, with the indexes that kmod reads.
// Nil names mean all of them. Otherwise the named ones come with what they need, and with their firmware.
func (b *build) addModules(ctx context.Context, t *tree.Tree, k *specs.Kernel, names []string, origin string) error {
	found, err := b.kernel(ctx, k)
	if err != nil {
		return err
	}
	if names == nil {
		return found.InstallAll(ctx, t, origin)
	}
	_, err = b.addNamedModules(ctx, t, found, names, origin)
	return err
}

// addNamedModules is addModules for some names. It returns the modules in an order that loads.
func (b *build) addNamedModules(
	ctx context.Context, t *tree.Tree, k *kernel.Kernel, names []string, origin string,
) ([]*kernel.Module, error) {
	modules, err := k.Resolve(ctx, names)
	if err != nil {
		return nil, err
	}
	if err := k.Install(ctx, t, modules, origin); err != nil {
		return nil, err
	}
	return modules, b.addFirmware(t, k, modules, origin)
}

// addFirmware copies the firmware that modules name into a tree, and warns of a module that gets none.
func (b *build) addFirmware(t *tree.Tree, k *kernel.Kernel, modules []*kernel.Module, origin string) error {
	const shown = 4
	for _, m := range modules {
		missing, err := k.InstallFirmware(t, m, origin)
		if err != nil {
			return err
		}
		if missing == nil {
			continue
		}
		list := strings.Join(missing[:min(len(missing), shown)], ", ")
		if len(missing) > shown {
			list += fmt.Sprintf(" and %d more", len(missing)-shown)
		}
		b.Warn(fmt.Sprintf("%s: module %s has none of its firmware (%s); set firmware in the kernel block, or put it in the tree's %s",
			origin, m.Name, list, kernel.FirmwareDir))
	}
	return nil
}
