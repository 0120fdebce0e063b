package kernel

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/suggest"
)

var errNoModules = errors.New("the kernel has no modules; give its block a modules folder")

// Modules is [Kernel.Resolve] for work that is never called off.
func (k *Kernel) Modules(names []string) ([]*Module, error) {
	return k.Resolve(context.Background(), names)
}

// Resolve returns the modules with these names or aliases and all that they need, in an order that loads.
// That is what modprobe would load, and what the kernel would then ask it for. Built-in ones are accepted and left out.
func (k *Kernel) Resolve(ctx context.Context, names []string) ([]*Module, error) {
	return k.resolve(ctx, names, k.requests)
}

func (k *Kernel) resolve(ctx context.Context, names []string, requests func(module string) []string) ([]*Module, error) {
	if len(names) == 0 {
		return nil, nil
	}
	if k.folder == nil {
		return nil, errNoModules
	}
	r := &resolver{Kernel: k, requests: requests, needs: map[string][]*Module{}, visited: map[string]bool{}, placed: map[*Module]bool{}}
	for _, name := range names {
		found, err := k.lookup(ctx, name)
		if err != nil {
			return nil, err
		}
		if found == nil {
			known := slices.AppendSeq(slices.Collect(maps.Keys(k.folder.byName)), maps.Keys(k.folder.builtins()))
			return nil, fmt.Errorf("kernel %s has no module %q%s", k.Version, name, suggest.Hint(name, known))
		}
		for _, module := range found {
			if err := r.add(ctx, module); err != nil {
				return nil, err
			}
		}
	}
	return r.order, nil
}

// lookup returns the modules that a name stands for, loadable or built in. It looks where modprobe does, in the same order.
func (k *Kernel) lookup(ctx context.Context, name string) ([]string, error) {
	if !strings.Contains(name, ":") {
		name = moduleName(name) // it may be a file's
	}
	name = normalize(name)
	if k.folder.file(name) != nil {
		return []string{name}, nil
	}
	if symbol, ok := strings.CutPrefix(name, symbolPrefix); ok {
		module, err := k.exporter(ctx, symbol)
		return strings.Fields(module), err
	}
	modules, err := k.providers(ctx, name)
	if modules != nil || err != nil {
		return modules, err
	}
	if k.folder.builtins()[name] != "" {
		return []string{name}, nil
	}
	return matching(k.folder.builtinAliases(), name), nil
}

// load returns a module that the folder has, and checks that it is for this kernel.
func (k *Kernel) load(file *moduleFile) (*Module, error) {
	if file.module != nil {
		return file.module, nil
	}
	m, err := file.read()
	if err != nil {
		return nil, err
	}
	built := m.builtFor()
	if k.Version == "" {
		k.Version = built // where the image does not tell its version, the first module does
	}
	if built != "" && built != k.Version {
		return nil, fmt.Errorf("module %s is for kernel %s, and the kernel is %s", m.Name, built, k.Version)
	}
	file.module = m
	return m, nil
}

// A resolver puts modules in order.
type resolver struct {
	*Kernel
	requests func(module string) []string
	// needs has, by name, what withNeeds has returned.
	needs   map[string][]*Module
	visited map[string]bool
	placed  map[*Module]bool
	order   []*Module
}

// add places a module after its dependencies, and each of them between its soft dependencies.
func (r *resolver) add(ctx context.Context, name string) error {
	if r.visited[name] {
		return nil
	}
	needs, err := r.withNeeds(ctx, name)
	if err != nil {
		return err
	}
	r.visited[name] = true
	if needs == nil {
		return r.addOptional(ctx, r.requests(name)) // it is built in
	}
	for _, needed := range needs {
		if err := r.add(ctx, needed.Name); err != nil {
			return err
		}
	}
	pre, post := r.folder.file(name).module.softDependencies()
	if err := r.addOptional(ctx, append(pre, r.requests(name)...)); err != nil {
		return err
	}
	// A dependency is still unplaced here if this module is one of its soft dependencies.
	for _, m := range needs {
		if !r.placed[m] {
			r.placed[m] = true
			r.order = append(r.order, m)
		}
	}
	return r.addOptional(ctx, post)
}

// addOptional adds those of the names and aliases that the kernel has, and that have all that they need.
func (r *resolver) addOptional(ctx context.Context, names []string) error {
	for _, name := range names {
		found, err := r.lookup(ctx, name)
		if err != nil {
			return err
		}
		for _, module := range found {
			_, err := r.withNeeds(ctx, module)
			if err != nil {
				continue
			}
			if err := r.add(ctx, module); err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}

// withNeeds returns the modules without which one cannot load, in order, and then that one. For a built-in one it returns nil.
func (r *resolver) withNeeds(ctx context.Context, name string) ([]*Module, error) {
	file := r.folder.file(name)
	if needs, known := r.needs[name]; known || file == nil {
		return needs, nil
	}
	r.needs[name] = nil // this ends a cycle
	needs, err := r.findNeeds(ctx, file)
	if err != nil {
		delete(r.needs, name)
		return nil, err
	}
	r.needs[name] = needs
	return needs, nil
}

func (r *resolver) findNeeds(ctx context.Context, file *moduleFile) ([]*Module, error) {
	m, err := r.load(file)
	if err != nil {
		return nil, err
	}
	direct, err := r.dependencies(ctx, m)
	if err != nil {
		return nil, err
	}
	var needs []*Module
	seen := map[*Module]bool{}
	for _, name := range direct {
		if has, _ := r.Has(name); !has {
			return nil, fmt.Errorf("module %s needs %s, which kernel %s lacks", m.Name, name, r.Version)
		}
		indirect, err := r.withNeeds(ctx, name)
		if err != nil {
			return nil, err
		}
		for _, needed := range indirect {
			if !seen[needed] {
				seen[needed] = true
				needs = append(needs, needed)
			}
		}
	}
	return append(needs, m), nil
}

// dependencies returns the modules whose symbols m uses. The kernel's build lists them in each of its own modules.
// One that was built elsewhere may not know of them all, so its symbols are looked up.
func (k *Kernel) dependencies(ctx context.Context, m *Module) ([]string, error) {
	names := m.depends()
	if m.info["intree"] != nil {
		return names, nil
	}
	for _, symbol := range m.imports {
		exporter, err := k.exporter(ctx, symbol)
		if err != nil {
			return nil, err
		}
		if exporter != "" && !slices.Contains(names, exporter) {
			names = append(names, exporter)
		}
	}
	return names, nil
}
