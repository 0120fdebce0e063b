package kernel

import (
	"cmp"
	"debug/elf"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/suggest"
	"github.com/bootproof/bootproof/internal/tree"
)

// A Module is a loadable module, never compressed: not every kernel can unpack one.
type Module struct {
	Name string
	// Path is relative to the kernel's folder under /lib/modules.
	Path    string
	Content tree.Content
	// Needs are the modules that must be loaded first, nearest first.
	Needs []*Module

	info map[string][]string
}

// Aliases returns the patterns of the devices that it drives, and its other names.
func (m *Module) Aliases() []string { return m.info["alias"] }

func trimSuffix(file string) string {
	for _, suffix := range []string{".ko", ".ko.gz", ".ko.xz", ".ko.zst"} {
		if stem, ok := strings.CutSuffix(file, suffix); ok {
			return stem
		}
	}
	return file
}

// moduleName takes a name or a path. In names, - and _ are the same.
func moduleName(s string) string {
	return strings.ReplaceAll(trimSuffix(path.Base(s)), "-", "_")
}

// Modules returns the named modules and all that they need, in an order that
// loads. Built-in ones are accepted and left out.
//
// Dependencies come from each module's own .modinfo, as a package that was
// never installed has no modules.dep.
func (k *Kernel) Modules(names []string) ([]*Module, error) {
	if len(names) == 0 {
		return nil, nil
	}
	if k.modules == nil {
		return nil, errors.New("the kernel has no modules; give its block a modules folder")
	}
	r := k.resolver()
	for _, name := range names {
		found, err := r.addAny(moduleName(name))
		if err != nil {
			return nil, err
		}
		if !found {
			known := slices.AppendSeq(slices.Collect(maps.Keys(r.paths)), maps.Keys(r.builtin))
			return nil, fmt.Errorf("kernel %s has no module %q%s", k.Version, name, suggest.Hint(name, known))
		}
	}
	return r.order, nil
}

// Has reports whether a module is there or built in, and whether a no can be relied on.
func (k *Kernel) Has(module string) (has, known bool) {
	if k.modules == nil {
		return false, false
	}
	r := k.resolver()
	return r.paths[module] != "" || r.builtin[module], len(r.builtin) > 0
}

// resolver returns one that has added nothing yet, and knows what earlier ones have read.
func (k *Kernel) resolver() *resolver {
	if k.index == nil {
		k.index = &index{paths: map[string]string{}, builtin: map[string]bool{}, read: map[string]*Module{}}
		for name, n := range k.modules.All() {
			// As for depmod, a module under updates wins.
			if module := moduleName(name); n.Kind == tree.File && trimSuffix(name) != name && !strings.HasPrefix(k.paths[module], "/updates/") {
				k.paths[module] = name
			}
		}
		for _, file := range strings.Fields(k.BuiltinList()) {
			k.builtin[moduleName(file)] = true
		}
	}
	return &resolver{Kernel: k, added: map[string]bool{}}
}

// An index has a kernel's modules by name.
type index struct {
	paths   map[string]string
	builtin map[string]bool
	read    map[string]*Module
}

type resolver struct {
	*Kernel
	added map[string]bool
	order []*Module
}

// addAny adds the module of that name, or else all that have it as an alias.
func (r *resolver) addAny(name string) (found bool, err error) {
	providers := []string{name}
	if r.paths[name] == "" && !r.builtin[name] {
		if providers, err = r.withAlias(name); err != nil {
			return false, err
		}
	}
	for _, provider := range providers {
		if err := r.add(provider); err != nil {
			return false, err
		}
	}
	return providers != nil, nil
}

func (r *resolver) add(name string) error {
	if r.added[name] || r.builtin[name] {
		return nil
	}
	r.added[name] = true
	m, err := r.load(name)
	if err != nil {
		return err
	}
	// ext4 links to no checksum driver, but cannot mount without the one that its softdep names.
	for _, softdep := range m.info["softdep"] {
		before, _, _ := strings.Cut(softdep, "post:")
		for _, wanted := range strings.Fields(strings.TrimPrefix(before, "pre:")) {
			if _, err := r.addAny(moduleName(wanted)); err != nil {
				return err
			}
		}
	}
	for _, dep := range strings.FieldsFunc(strings.Join(m.info["depends"], ","), func(r rune) bool { return r == ',' }) {
		dep = moduleName(dep)
		if r.paths[dep] == "" && !r.builtin[dep] {
			return fmt.Errorf("module %s needs %s, which kernel %s lacks", name, dep, r.Version)
		}
		if err := r.add(dep); err != nil {
			return err
		}
		if needed := r.read[dep]; needed != nil {
			m.addNeed(needed)
		}
	}
	r.order = append(r.order, m)
	return nil
}

// addNeed keeps each module ahead of all that it needs, which is modules.dep's order.
func (m *Module) addNeed(needed *Module) {
	chain := append([]*Module{needed}, needed.Needs...)
	m.Needs = append(slices.DeleteFunc(m.Needs, func(old *Module) bool { return slices.Contains(chain, old) }), chain...)
}

// withAlias uses modules.alias if there is one. Otherwise it reads only the
// modules whose names resemble the alias: unpacking thousands would take minutes.
func (r *resolver) withAlias(alias string) ([]string, error) {
	var providers []string
	for line := range strings.Lines(r.text("modules.alias")) {
		if words := strings.Fields(line); len(words) == 3 && moduleName(words[1]) == alias && r.paths[moduleName(words[2])] != "" {
			providers = append(providers, moduleName(words[2]))
		}
	}
	stem := strings.TrimPrefix(strings.TrimPrefix(alias, "crypto_"), "fs_")
	for name := range r.paths {
		if len(stem) < 3 || !strings.Contains(name, stem) {
			continue
		}
		m, err := r.load(name)
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(m.info["alias"], func(a string) bool { return moduleName(a) == alias }) {
			providers = append(providers, name)
		}
	}
	slices.Sort(providers)
	return slices.Compact(providers), nil
}

func (r *resolver) load(name string) (*Module, error) {
	if m := r.read[name]; m != nil {
		return m, nil
	}
	file := r.paths[name]
	m := &Module{Name: name, Path: trimSuffix(file[1:]) + ".ko"}
	n, err := r.modules.Lookup(file)
	if err == nil {
		m.Content, err = compression.Inflate(n.Content)
	}
	if err == nil {
		m.info, err = modinfo(m.Content)
	}
	if err != nil {
		return nil, fmt.Errorf("module %s: %w", file[1:], err)
	}
	// Where the image does not tell its version, the first module does.
	built, _, _ := strings.Cut(strings.Join(m.info["vermagic"], ""), " ")
	if r.Version = cmp.Or(r.Version, built); built != "" && built != r.Version {
		return nil, fmt.Errorf("module %s is for kernel %s, and the kernel is %s", name, built, r.Version)
	}
	r.read[name] = m
	return m, nil
}

func modinfo(c tree.Content) (map[string][]string, error) {
	f, err := elf.NewFile(tree.NewReader(c))
	if err != nil {
		return nil, err
	}
	section := f.Section(".modinfo")
	if section == nil {
		return nil, errors.New("it has no .modinfo section")
	}
	data, err := section.Data()
	info := map[string][]string{}
	for field := range strings.SplitSeq(string(data), "\x00") {
		if key, value, ok := strings.Cut(field, "="); ok {
			info[key] = append(info[key], value)
		}
	}
	return info, err
}
