package builder

import (
	"context"
	"fmt"
	"maps"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/format/initrd"
	"github.com/bootproof/bootproof/internal/guest/pid1"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

func (b *build) writeInitramfs(ctx context.Context, f *os.File, i *specs.Initramfs, record *manifest.Artifact) error {
	t, err := b.ownTree(ctx, i.Tree)
	if err != nil {
		return err
	}
	if len(i.Modules) > 0 {
		if err := b.addModules(ctx, t, i, record); err != nil {
			return err
		}
	}
	// Without this node the kernel starts /init with nowhere to print.
	if _, err := t.Lookup("/dev/console"); err != nil {
		if err := t.Put("/dev/console", &tree.Node{Kind: tree.CharDevice, Perm: 0o600, Major: 5, Minor: 1}); err != nil {
			return err
		}
	}
	if _, err = t.Lookup("/init"); err == nil {
		err = checkExecutable(t, "/init", b.spec.Image.Arch)
	} else {
		err = b.addBuiltinInit(ctx, t)
	}
	if err != nil {
		return err
	}
	b.warnOfXattrs(t, i)

	b.Progress("writing " + i.File())
	record.Compression = string(i.Compression)
	record.UnpackedSize, err = initrd.Write(ctx, f, t, initrd.Options{Compression: i.Compression, Time: b.spec.Image.Epoch})
	return err
}

// addModules also writes modules.dep, for an /init of the user's that calls modprobe.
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
	files[pid1.ModuleList], files[path.Join(dir, "modules.dep")] = tree.Bytes(order.String()), tree.Bytes(deps.String())
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if err := t.Put(name, tree.NewFile(files[name], i.Pos.String())); err != nil {
			return err
		}
	}
	return nil
}

func (b *build) warnOfXattrs(t *tree.Tree, i *specs.Initramfs) {
	count, example := 0, ""
	for name, n := range t.All() {
		for _, xattr := range slices.Sorted(maps.Keys(n.Xattrs)) {
			// A lost capability stops a program from working, so it is the one to show.
			if count++; example == "" || xattr == "security.capability" {
				example = xattr + " of " + name
			}
		}
	}
	if count > 0 {
		b.Warn(i.Wrap(fmt.Errorf("an initramfs cannot hold xattrs; %d are dropped, such as %s", count, example)).Error())
	}
}
