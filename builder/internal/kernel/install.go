package kernel

import (
	"context"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/tree"
)

// Dir returns where a system has the kernel's modules. If the image does not tell its version, a module must have been read.
func (k *Kernel) Dir() string { return path.Join("/lib/modules", k.Version) }

// Install puts modules into a tree, and writes the indexes that kmod reads. Those also cover the modules that the tree had.
func (k *Kernel) Install(ctx context.Context, t *tree.Tree, modules []*Module, origin string) error {
	files := map[string]tree.Content{}
	for _, m := range modules {
		files[m.Path] = m.Content
	}
	return k.install(ctx, t, files, origin)
}

// InstallAll is [Kernel.Install] for all of the kernel's modules. Those that are compressed stay so.
func (k *Kernel) InstallAll(ctx context.Context, t *tree.Tree, origin string) error {
	if k.folder == nil {
		return errNoModules
	}
	files := map[string]tree.Content{}
	for i, file := range k.folder.files() {
		if i == 0 {
			// One module shows whether the folder is this kernel's.
			if _, err := k.load(file); err != nil {
				return err
			}
		}
		files[file.path] = file.content
	}
	return k.install(ctx, t, files, origin)
}

func (k *Kernel) install(ctx context.Context, t *tree.Tree, files map[string]tree.Content, origin string) error {
	if k.folder != nil {
		for _, name := range []string{builtinFile, builtinInfoFile} {
			if content := fileAt(k.folder.Tree, name); content != nil {
				files[name] = content
			}
		}
	}
	if !t.IsDir(k.Dir()) {
		if err := t.Put(k.Dir(), tree.NewDir(origin)); err != nil {
			return err
		}
	}
	if err := putFiles(t, k.Dir(), files, origin); err != nil {
		return err
	}
	dir, err := t.Resolve(k.Dir())
	if err != nil {
		return err
	}
	installed := &tree.Tree{Root: dir}
	if order := k.orderOf(installed); order != nil {
		if err := installed.Put(orderFile, tree.NewFile(order, origin)); err != nil {
			return err
		}
	}

	f := &folder{Tree: installed}
	indexes, err := remember(k.Memo, "module indexes", f, func() (map[string][]byte, error) { return makeIndexes(ctx, f) })
	if err != nil {
		return err
	}
	clear(files)
	for name, data := range indexes {
		files[name] = tree.Bytes(data)
	}
	return putFiles(t, k.Dir(), files, origin)
}

// orderOf returns the lines of the kernel's modules.order whose modules a folder has.
func (k *Kernel) orderOf(installed *tree.Tree) tree.Bytes {
	if k.folder == nil {
		return nil
	}
	present := map[string]bool{}
	for name := range installed.All() {
		present[plainPath(name[1:])] = true
	}
	var order tree.Bytes
	for line := range strings.Lines(k.folder.text(orderFile)) {
		if present[strings.TrimSpace(line)] {
			order = append(order, line...)
		}
	}
	return order
}

func putFiles(t *tree.Tree, dir string, files map[string]tree.Content, origin string) error {
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if err := t.Put(path.Join(dir, name), tree.NewFile(files[name], origin)); err != nil {
			return err
		}
	}
	return nil
}
