package inspect

import (
	"path"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/bootproof/bootproof/internal/tree"
)

// driverFacts say what is known of the modules that could mount a filesystem.
type driverFacts struct {
	isFile, isBuiltin bool
	// hasList is set if the kernel's built-in modules are known.
	hasList bool
}

var moduleFile = regexp.MustCompile(`^(.+)\.ko(\.\w+)?$`)

// moduleFolders have a folder of modules for each kernel.
var moduleFolders = []string{"/lib/modules", "/usr/lib/modules"}

// checkModuleVersion reports an initramfs that was made for another kernel. The kernel's version may be "".
func (b boot) checkModuleVersion(version string) {
	if version == "" || b.initramfs.unread != "" {
		return
	}
	other := ""
	for _, parent := range moduleFolders {
		for _, dir := range b.initramfs.List(parent) {
			if dir.Name == version {
				return
			}
			if dir.Kind == tree.Dir && unicode.IsDigit(rune(dir.Name[0])) {
				other = dir.Name
			}
		}
	}
	if other != "" {
		b.find(Warning, "wrong-modules", "its initramfs has modules for Linux %s, and the kernel is %s; make it again", other, version)
	}
}

// driversIn looks among some files for any of some modules of a kernel. Its version may be "".
func driversIn(files Files, version string, modules []string) (facts driverFacts) {
	for _, parent := range moduleFolders {
		for _, dir := range files.List(parent) {
			if version != "" && dir.Name != version {
				continue
			}
			list := files.Text(path.Join(parent, dir.Name, "modules.builtin"))
			isListed := func(module string) bool { return strings.Contains(list, "/"+module+".ko\n") }
			facts.hasList = facts.hasList || list != ""
			facts.isBuiltin = facts.isBuiltin || slices.ContainsFunc(modules, isListed)
			facts.isFile = facts.isFile || hasModuleFile(dir.Node, modules)
		}
	}
	return facts
}

func hasModuleFile(dir *tree.Node, modules []string) bool {
	for name := range (&tree.Tree{Root: dir}).All() {
		base := path.Base(name)
		if !slices.ContainsFunc(modules, func(module string) bool { return strings.HasPrefix(base, module) }) {
			continue
		}
		if match := moduleFile.FindStringSubmatch(base); match != nil && slices.Contains(modules, match[1]) {
			return true
		}
	}
	return false
}

// driversFor returns the modules of which any can mount a part, the usual one first.
func driversFor(p *Part) []string {
	switch format := p.Filesystem.Format; {
	case p.IsFAT():
		return []string{"vfat"}
	case format == "iso9660":
		return []string{"isofs"}
	case format == "ntfs":
		return []string{"ntfs3", "ntfs", "fuse"}
	case p.Filesystem.Variant != "":
		return []string{format, p.Filesystem.Variant}
	default:
		return []string{format}
	}
}

// checkDriver looks for the driver of the root's filesystem.
func (b boot) checkDriver(root *Part, version string) {
	if b.initramfs.unread != "" {
		return
	}
	modules := driversFor(root)
	facts := driversIn(b.initramfs.Files, version, modules)
	if facts.isFile || facts.isBuiltin {
		return
	}
	if !facts.hasList && b.opts.Builtin != nil {
		for _, module := range modules {
			isBuiltin, known := b.opts.Builtin(version, module)
			facts.isBuiltin, facts.hasList = facts.isBuiltin || isBuiltin, known
		}
	}
	if !facts.hasList {
		files, err := b.readFiles(root)
		if err != nil {
			b.skip("root-driver", "whether the kernel has %s built in, as %s was not read", modules[0], root)
			return
		}
		facts = driversIn(files, version, modules)
	}

	const lacks = "its initramfs has no %s module for the root filesystem on %s"
	switch {
	case facts.isBuiltin:
	case facts.hasList || facts.isFile:
		b.find(Error, "no-root-driver", lacks+", and the kernel has none built in", modules[0], root)
	default:
		b.find(Warning, "no-root-driver", lacks+", so the kernel must have it built in", modules[0], root)
	}
}
