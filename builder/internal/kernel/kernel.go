// Package kernel finds a Linux kernel and its modules. It does the work of depmod and modprobe on files in a tree.
package kernel

import (
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/format/bzimage"
	"github.com/bootproof/bootproof/internal/tree"
)

// A Kernel is an image with its modules.
type Kernel struct {
	// Version is what uname -r prints, or "" if nothing tells.
	Version string
	Image   tree.Content
	// Firmware has what drivers load, in its /lib/firmware. It may be nil.
	Firmware *tree.Tree
	// Memo, unless nil, keeps what is slow to work out between builds.
	Memo Memo

	// folder is the kernel's own under /lib/modules, or nil.
	folder *folder
	// config is the text of the kernel's .config, or "".
	config string
}

// moduleParents are the folders that hold a folder for each kernel.
var moduleParents = []string{"/lib/modules", "/usr/lib/modules"}

// New returns the kernel in image. Its modules, if it has any, are at the root
// of modules or in a folder there that is named for its version.
func New(image tree.Content, modules *tree.Tree) (*Kernel, error) {
	version, err := bzimage.Version(image)
	if err != nil {
		return nil, err
	}
	k := &Kernel{Version: version, Image: image}
	if modules == nil {
		return k, nil
	}
	if k.Version == "" {
		k.Version = onlyVersion(modules)
	}
	k.folder = findFolder(modules, k.Version, append([]string{"/"}, moduleParents...))
	if k.folder == nil {
		k.folder = &folder{Tree: modules}
	}
	k.config = k.folder.text("config") + k.folder.text(".config")
	return k, nil
}

// onlyVersion returns the name of the one kernel's folder that dir holds, or "".
func onlyVersion(dir *tree.Tree) string {
	entries := dir.Root.Entries()
	if len(entries) != 1 || entries[0].Child(builtinFile) == nil {
		return ""
	}
	return entries[0].Name
}

// findFolder returns the folder of a version under the first of parents that has one, or nil.
func findFolder(root *tree.Tree, version string, parents []string) *folder {
	if version == "" {
		return nil
	}
	for _, parent := range parents {
		dir, err := root.Resolve(path.Join(parent, version))
		if err == nil && dir.Kind == tree.Dir {
			return &folder{Tree: &tree.Tree{Root: dir}}
		}
	}
	return nil
}

// FromRoot returns a kernel that is installed in root, as a package leaves it. With no version, there must be only one.
func FromRoot(root *tree.Tree, version string) (*Kernel, error) {
	images := installedImages(root)
	versions := slices.Sorted(maps.Keys(images))
	listed := strings.Join(versions, ", ")
	switch {
	case len(versions) == 0:
		return nil, errors.New("it holds no /boot/vmlinuz-VERSION or /usr/lib/modules/VERSION/vmlinuz; " +
			"a package such as linux-image-amd64 only depends on the real one")
	case version == "" && len(versions) > 1:
		return nil, fmt.Errorf("it holds several kernels: %s; choose one with version", listed)
	case version == "":
		version = versions[0]
	case images[version] == nil:
		return nil, fmt.Errorf("it holds no kernel %s, only %s", version, listed)
	}
	k := &Kernel{Version: version, Image: images[version], Firmware: root}
	k.folder = findFolder(root, version, moduleParents)
	k.config = readText(root, "/boot/config-"+version)
	if k.config == "" && k.folder != nil {
		k.config = k.folder.text("config")
	}
	return k, nil
}

// installedImages returns the kernels of a root by version. Where one has two copies, that in /boot counts.
func installedImages(root *tree.Tree) map[string]tree.Content {
	images := map[string]tree.Content{}
	for _, parent := range moduleParents {
		for _, version := range namesIn(root, parent) {
			if image := fileAt(root, path.Join(parent, version, "vmlinuz")); image != nil {
				images[version] = image
			}
		}
	}
	for _, name := range namesIn(root, "/boot") {
		version, isKernel := strings.CutPrefix(name, "vmlinuz-")
		image := fileAt(root, "/boot/"+name)
		if !isKernel || image == nil {
			continue
		}
		if findFolder(root, version, moduleParents) == nil {
			// Names such as vmlinuz-lts and vmlinuz-0-rescue do not tell the version.
			stated, _ := bzimage.Version(image)
			if images[stated] != nil {
				continue
			}
			if stated != "" {
				version = stated
			}
		}
		images[version] = image
	}
	return images
}

// namesIn lists a directory, if there is one.
func namesIn(t *tree.Tree, dir string) []string {
	n, err := t.Resolve(dir)
	if err != nil {
		return nil
	}
	var names []string
	for _, entry := range n.Entries() {
		names = append(names, entry.Name)
	}
	return names
}

// fileAt returns the content of the file that name leads to, or nil.
func fileAt(t *tree.Tree, name string) tree.Content {
	n, err := t.Resolve(name)
	if err != nil || n.Kind != tree.File {
		return nil
	}
	return n.Content
}

// readText returns an optional file, or "".
func readText(t *tree.Tree, name string) string {
	content := fileAt(t, name)
	if content == nil {
		return ""
	}
	data, _ := tree.ReadAll(content)
	return string(data)
}

// HasBuiltin reports whether a module is built in, and whether that is known.
func (k *Kernel) HasBuiltin(module string) (builtin, known bool) {
	if k.folder == nil {
		return false, false
	}
	all := k.folder.builtins()
	return all[moduleName(module)] != "", len(all) > 0
}

// Has reports whether a module is there or built in, and whether a no can be relied on.
func (k *Kernel) Has(module string) (has, known bool) {
	if k.folder == nil {
		return false, false
	}
	builtin, known := k.HasBuiltin(module)
	return builtin || k.folder.file(moduleName(module)) != nil, known
}

// option returns the value of a setting such as CONFIG_NLS_DEFAULT, or "" if it is not known.
func (k *Kernel) option(name string) string {
	_, rest, _ := strings.Cut("\n"+k.config, "\n"+name+"=")
	value, _, _ := strings.Cut(rest, "\n")
	return strings.Trim(value, `"`)
}
