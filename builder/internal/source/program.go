package source

import (
	"debug/elf"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/rules/executable"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/tree"
)

// Program adds an ELF file to t at dest, with its loader and every library
// that it is linked to. It reads their headers and runs nothing, as ldd would.
// It returns the program's node and all the files that it added.
func (r *Reader) Program(t *tree.Tree, dest, from string, a arch.Arch, origin string) (*tree.Node, []File, error) {
	l := linker{Reader: r, tree: t, arch: arch.NamesOf(a), origin: origin, added: map[string]bool{}}
	n, err := l.add(object{host: from, image: dest}, nil)
	return n, l.files, err
}

// An object is an ELF file or a folder, on the host and in the image.
type object struct{ host, image string }

type linker struct {
	*Reader
	tree   *tree.Tree
	arch   arch.Names
	origin string
	files  []File
	added  map[string]bool // by the name that objects ask for
}

// add takes the DT_RPATH folders of the objects that led to o.
func (l *linker) add(o object, inherited []object) (*tree.Node, error) {
	file, err := openChecked(o.host, checkRegular)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	f, err := elf.NewFile(file)
	if err != nil {
		return nil, fmt.Errorf("%s is not an ELF file (%w); use copy for scripts and data", o.host, err)
	}
	if f.Machine != l.arch.ELF {
		return nil, fmt.Errorf("%s is for %s, and the image is for %s", o.host, f.Machine, l.arch.ELF)
	}
	n, err := l.put(o)
	if err != nil {
		return nil, err
	}
	loader, err := executable.Interpreter(f)
	if err == nil && loader != "" && !l.added[path.Base(loader)] {
		l.added[path.Base(loader)] = true
		_, err = l.put(object{loader, loader})
	}
	if err != nil {
		return nil, fmt.Errorf("the loader of %s: %w", o.host, err)
	}

	inherited = slices.Concat(searchPath(f, elf.DT_RPATH, o), inherited)
	dirs := searchPath(f, elf.DT_RUNPATH, o)
	if dirs == nil {
		dirs = inherited
	}
	needed, err := f.ImportedLibraries()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", o.host, err)
	}
	for _, name := range needed {
		if l.added[name] {
			continue
		}
		l.added[name] = true
		library, ok := l.find(name, dirs)
		if !ok {
			return nil, fmt.Errorf("%s needs %s, which is not on this host", o.host, name)
		}
		if _, err := l.add(library, inherited); err != nil {
			return nil, err
		}
	}
	return n, nil
}

func (l *linker) put(o object) (*tree.Node, error) {
	file, err := openChecked(o.host, checkRegular)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	var stat unix.Stat_t
	if err := unix.Fstat(int(file.Fd()), &stat); err != nil {
		return nil, &os.PathError{Op: "stat", Path: o.host, Err: err}
	}
	isLibrary := len(l.added) > 0
	if old, err := l.tree.Resolve(o.image); err == nil && isLibrary && old.Kind == tree.File && old.Content.Size() != stat.Size {
		l.Warn(fmt.Sprintf("%s: the host's %s replaces another from %s, whose programs may need their own", l.origin, o.image, old.Origin))
	}
	n := &tree.Node{Kind: tree.File, Perm: 0o755, Content: l.hostFile(o.host, &stat), Origin: l.origin}
	l.files = append(l.files, File{o.host, n.Content})
	return n, l.tree.Put(o.image, n)
}

// searchPath returns the folders of a DT_RPATH or DT_RUNPATH. $ORIGIN moves with the object.
func searchPath(f *elf.File, tag elf.DynTag, o object) []object {
	lists, _ := f.DynString(tag) // a broken dynamic section is reported with the libraries
	var dirs []object
	for _, dir := range strings.FieldsFunc(strings.Join(lists, ":"), func(r rune) bool { return r == ':' }) {
		from := func(file string) string {
			return path.Clean(strings.NewReplacer("$ORIGIN", path.Dir(file), "${ORIGIN}", path.Dir(file)).Replace(dir))
		}
		if target, err := filepath.EvalSymlinks(o.host); err == nil && path.IsAbs(from(target)) {
			dirs = append(dirs, object{from(target), from(o.image)})
		}
	}
	return dirs
}

func (l *linker) find(name string, first []object) (object, bool) {
	if path.IsAbs(name) {
		return object{name, name}, l.fits(name)
	}
	dirs := slices.Clone(first)
	// The image has no ld.so.cache, so what the host finds through one goes beside libc.
	var libcDir string
	multiarch := "/lib/" + l.arch.GNU + "-linux-gnu"
	for _, dir := range []string{multiarch, "/usr" + multiarch, "/usr/lib", "/lib64", "/usr/lib64", "/lib"} {
		dirs = append(dirs, object{dir, dir})
		if libcDir == "" && l.fits(dir+"/libc.so.6") {
			libcDir = dir
		}
	}
	for _, dir := range configuredDirs("/etc/ld.so.conf", 0) {
		dirs = append(dirs, object{dir, libcDir})
	}
	for _, dir := range dirs {
		if o := (object{path.Join(dir.host, name), path.Join(dir.image, name)}); l.fits(o.host) {
			return o, true
		}
	}
	return object{}, false
}

// fits reports whether the loader would stop its search at a file. It would at a named pipe or a device, which add then refuses.
func (l *linker) fits(library string) bool {
	info, err := os.Stat(library)
	if err != nil || info.IsDir() {
		return false
	}
	if !info.Mode().IsRegular() {
		return true
	}
	f, err := elf.Open(library)
	if err != nil {
		return false
	}
	defer f.Close()
	return f.Machine == l.arch.ELF && f.Class == elf.ELFCLASS64
}

func configuredDirs(conf string, depth int) []string {
	const maxDepth = 8
	data, _ := os.ReadFile(conf) // optional
	var dirs []string
	for line := range strings.Lines(string(data)) {
		line, _, _ = strings.Cut(line, "#")
		switch words := strings.Fields(line); {
		case len(words) == 1:
			dirs = append(dirs, words[0])
		case len(words) == 2 && words[0] == "include" && depth < maxDepth:
			if !path.IsAbs(words[1]) {
				words[1] = path.Join(path.Dir(conf), words[1])
			}
			files, _ := filepath.Glob(words[1])
			for _, file := range files {
				dirs = append(dirs, configuredDirs(file, depth+1)...)
			}
		}
	}
	return dirs
}
