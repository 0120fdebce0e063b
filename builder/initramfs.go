package builder

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path"
	"strings"

	"github.com/bootproof/bootproof/builder/internal/source"
	"github.com/bootproof/bootproof/internal/format/initrd"
	"github.com/bootproof/bootproof/internal/guest"
	"github.com/bootproof/bootproof/internal/guest/pid1"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/rules/executable"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

func (b *build) planInitramfs(ctx context.Context, i *specs.Initramfs, record *manifest.Artifact) (*layout.Image, error) {
	t, err := b.ownTree(ctx, i.Tree)
	if err == nil && i.Kernel != nil {
		err = b.addBootModules(ctx, t, i, record)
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

// addBootModules adds the modules of an initramfs, and the list by which its init loads them.
func (b *build) addBootModules(ctx context.Context, t *tree.Tree, i *specs.Initramfs, record *manifest.Artifact) error {
	k, err := b.kernel(ctx, i.Kernel)
	if err != nil {
		return err
	}
	modules, err := b.addNamedModules(ctx, t, k, i.Modules, i.Pos.String())
	if err != nil {
		return err
	}
	record.KernelVersion = k.Version
	var list strings.Builder
	for _, m := range modules {
		record.Modules = append(record.Modules, m.Name)
		list.WriteString(path.Join(k.Dir(), m.Path) + "\n")
	}
	return t.Put(pid1.ModuleList, tree.NewFile(tree.Bytes(list.String()), i.Pos.String()))
}

// warnOfHiddenMicrocode looks at the initrds that a block lists.
func (b *build) warnOfHiddenMicrocode(block *specs.Block, initrds []source.File) {
	var parts []tree.Content
	for _, f := range initrds {
		parts = append(parts, f.Content)
	}
	if part, name := initrd.HiddenEarlyFile(parts); part >= 0 {
		b.Warn(fmt.Sprintf("%s: the kernel will not find %s, as it looks for microcode and ACPI tables only ahead of compressed data; "+
			"list %s first in initrds", block.Pos, name, path.Base(initrds[part].Name)))
	}
}
