// Package kernel finds a Linux kernel and its modules, and works out which modules need which.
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
	// modules is the kernel's folder under /lib/modules, or nil.
	modules *tree.Tree
	*index  // nil until it is needed
}

// New returns the kernel in image. Its modules, if it has any, are at the root
// of modules or in a folder there that is named for its version.
func New(image tree.Content, modules *tree.Tree) (*Kernel, error) {
	version, err := bzimage.Version(image)
	if err != nil {
		return nil, err
	}
	k := &Kernel{Version: version, Image: image, modules: modules}
	if modules != nil && version != "" {
		if dir, err := modules.Resolve(version); err == nil {
			k.modules = &tree.Tree{Root: dir}
		}
	}
	return k, nil
}

// FromRoot returns the one kernel that is installed in root, as a package leaves it.
func FromRoot(root *tree.Tree) (*Kernel, error) {
	images := map[string]tree.Content{}
	for name, n := range root.All() {
		dir, base := path.Split(name)
		version, inBoot := strings.CutPrefix(name, "/boot/vmlinuz-")
		switch {
		case n.Kind != tree.File:
		case inBoot:
			images[version] = n.Content
		case base == "vmlinuz" && strings.HasSuffix(path.Dir(path.Clean(dir)), "/lib/modules"):
			images[path.Base(dir)] = n.Content
		}
	}
	versions := slices.Sorted(maps.Keys(images))
	switch len(versions) {
	case 0:
		return nil, errors.New("it holds no /boot/vmlinuz-VERSION; a package such as linux-image-amd64 only depends on the real one")
	case 1:
	default:
		return nil, fmt.Errorf("it holds several kernels: %s", strings.Join(versions, ", "))
	}
	k := &Kernel{Version: versions[0], Image: images[versions[0]]}
	for _, parent := range []string{"/lib/modules/", "/usr/lib/modules/"} {
		if dir, err := root.Resolve(parent + k.Version); err == nil {
			k.modules = &tree.Tree{Root: dir}
		}
	}
	return k, nil
}

// BuiltinList returns modules.builtin, or "" if there is none.
func (k *Kernel) BuiltinList() string { return k.text("modules.builtin") }

// HasBuiltin reports whether a module is built in, and whether that is known.
func (k *Kernel) HasBuiltin(module string) (builtin, known bool) {
	list := k.BuiltinList()
	return strings.Contains(list, "/"+module+".ko\n"), list != ""
}

// text returns one of depmod's files, which are all optional.
func (k *Kernel) text(name string) string {
	if k.modules == nil {
		return ""
	}
	n, err := k.modules.Resolve(name)
	if err != nil || n.Kind != tree.File {
		return ""
	}
	data, _ := tree.ReadAll(n.Content)
	return string(data)
}
