package builder

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/guest"

	"github.com/bootproof/bootproof/internal/rules/executable"

	"github.com/bootproof/bootproof/internal/format/initrd"
	"github.com/bootproof/bootproof/internal/guest/pid1"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

func (b *build) planInitramfs(ctx context.Context, i *specs.Initramfs, record *manifest.Artifact) (*layout.Image, error) {
	t, err := b.ownTree(ctx, i.Tree)
	if err == nil && i.Kernel != nil {
		err = b.addModules(ctx, t, i, record)
	}
	if err == nil {
		err = cmp.Or(b.makeBootable(ctx, t, guest.Init), b.noteInstalled(t))
	}
	if err != nil {
		return nil, err
	}
	b.warnOfXattrs(&i.Block, t, "an initramfs", func(string) bool { return false })
	record.Compression, record.UnpackedSize = string(i.Compression), initrd.Size(t)
	epoch := b.spec.Image.Epoch
	return b.derive(ctx, fmt.Sprint("initrd ", i.Compression, epoch.Unix()), t, func(f *os.File) error {
		return initrd.Write(ctx, f, t, initrd.Options{Compression: i.Compression, Time: epoch, Meter: b.step("packing " + i.Address())})
	})
}

func (b *build) makeBootable(ctx context.Context, t *tree.Tree, init guest.Program) error {
	// Without this node the kernel starts /init with nowhere to print.
	if _, err := t.Lookup("/dev/console"); err != nil {
		if err := t.Put("/dev/console", &tree.Node{Kind: tree.CharDevice, Perm: 0o600, Major: 5, Minor: 1}); err != nil {
			return err
		}
	}
	if _, err := t.Lookup("/init"); err == nil {
		return executable.Check(t, "/init", b.spec.Image.Arch)
	}
	return b.addProgram(ctx, t, "/init", init)
}

// addModules also writes modules.dep and modules.builtin, for modprobe and for inspect.
func (b *build) addModules(ctx context.Context, t *tree.Tree, i *specs.Initramfs, record *manifest.Artifact) error {
	k, err := b.kernel(ctx, i.Kernel)
	if err != nil {
		return err
	}
	modules, err := k.Modules(i.Modules)
	if err != nil {
		return err
	}
	record.KernelVersion = k.Version
	dir := path.Join("/lib/modules", k.Version)
	files := map[string]tree.Content{}
	var order, deps strings.Builder
	for _, m := range modules {
		record.Modules = append(record.Modules, m.Name)
		files[path.Join(dir, m.Path)] = m.Content
		order.WriteString(path.Join(dir, m.Path) + "\n")
		deps.WriteString(m.Path + ":")
		for _, needed := range m.Needs {
			deps.WriteString(" " + needed.Path)
		}
		deps.WriteString("\n")
	}
	if list := k.BuiltinList(); list != "" {
		files[path.Join(dir, "modules.builtin")] = tree.Bytes(list)
	}
	files[pid1.ModuleList], files[path.Join(dir, "modules.dep")] = tree.Bytes(order.String()), tree.Bytes(deps.String())
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if err := t.Put(name, tree.NewFile(files[name], i.Pos.String())); err != nil {
			return err
		}
	}
	return nil
}
