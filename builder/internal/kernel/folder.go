package kernel

import (
	"cmp"
	"path"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/tree"
)

// The lists that a kernel's build leaves beside its modules.
const (
	orderFile       = "modules.order"
	builtinFile     = "modules.builtin"
	builtinInfoFile = "modules.builtin.modinfo"
)

// A folder is a kernel's own under /lib/modules. What it knows is found out when it is first needed.
type folder struct {
	*tree.Tree

	ordered []*moduleFile
	byName  map[string]*moduleFile
	builtin map[string]string
	// aliases and exporters are what reading all modules gives, and cryptoAliases reading only some.
	aliases, cryptoAliases []alias
	exporters              map[string]string
}

// A moduleFile is a module as the folder has it, which may be compressed.
type moduleFile struct {
	name string
	// path is relative to the folder.
	path    string
	content tree.Content
	// place is its rank by modules.order.
	place int
	// module is nil until the file has been read.
	module *Module
}

var moduleSuffixes = []string{".ko", ".ko.gz", ".ko.xz", ".ko.zst"}

func trimSuffix(file string) string {
	for _, suffix := range moduleSuffixes {
		if stem, ok := strings.CutSuffix(file, suffix); ok {
			return stem
		}
	}
	return file
}

// plainPath returns the path that a module has without compression.
func plainPath(file string) string { return trimSuffix(file) + ".ko" }

// moduleName takes a name or a path. In names, - and _ are the same.
func moduleName(s string) string {
	return strings.ReplaceAll(trimSuffix(path.Base(s)), "-", "_")
}

func (f *folder) text(name string) string { return readText(f.Tree, name) }

// file returns the module of a name, or nil.
func (f *folder) file(name string) *moduleFile {
	f.files()
	return f.byName[name]
}

// files returns one file for each module's name: those in modules.order as it lists them, and then the others.
func (f *folder) files() []*moduleFile {
	if f.byName != nil {
		return f.ordered
	}
	f.byName = map[string]*moduleFile{}
	for name := range f.All() {
		if trimSuffix(name) == name || f.isInSources(name) {
			continue
		}
		file := &moduleFile{name: moduleName(name), path: name[1:], content: fileAt(f.Tree, name)}
		rival := f.byName[file.name]
		if file.content != nil && (rival == nil || searchRank(file.path) < searchRank(rival.path)) {
			f.byName[file.name] = file
		}
	}

	// Listed modules get negative places, so the others, at 0, come last.
	listed := strings.Fields(f.text(orderFile))
	places := map[string]int{}
	for i, name := range listed {
		places[name] = i - len(listed)
	}
	for _, file := range f.byName {
		file.place = places[plainPath(file.path)]
		f.ordered = append(f.ordered, file)
	}
	slices.SortFunc(f.ordered, func(a, b *moduleFile) int {
		if a.place != b.place {
			return cmp.Compare(a.place, b.place)
		}
		return strings.Compare(a.path, b.path)
	})
	return f.ordered
}

// isInSources reports whether a path is in an installed kernel's copy of its sources, which depmod passes over.
func (f *folder) isInSources(name string) bool {
	installed := f.Root.Child(builtinFile) != nil || f.Root.Child(orderFile) != nil
	return installed && (strings.Contains(name, "/build/") || strings.Contains(name, "/source/"))
}

// searchOrder says which of two modules with one name wins, by top folder, as distributions set depmod up. "" is any other.
var searchOrder = []string{"updates", "extra", "ubuntu", "", "weak-updates"}

func searchRank(file string) int {
	top, _, _ := strings.Cut(file, "/")
	if !slices.Contains(searchOrder, top) {
		top = ""
	}
	return slices.Index(searchOrder, top)
}

// builtins returns the path that each built-in module would have, by name.
func (f *folder) builtins() map[string]string {
	if f.builtin == nil {
		f.builtin = map[string]string{}
		for file := range strings.FieldsSeq(f.text(builtinFile)) {
			f.builtin[moduleName(file)] = file
		}
	}
	return f.builtin
}
