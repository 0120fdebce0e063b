package kernel

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// symbolPrefix makes an alias of the name of a symbol.
const symbolPrefix = "symbol:"

// An indexer does the work of depmod. A module is known by its place in files.
type indexer struct {
	folder       *folder
	files        []*moduleFile
	descriptions []description
	places       map[string]int
	exporters    map[string]string
	// indexes are what it has made, by file name.
	indexes map[string][]byte
}

// makeIndexes returns the files that depmod would write into a folder, by name.
func makeIndexes(ctx context.Context, f *folder) (map[string][]byte, error) {
	x := &indexer{folder: f, files: f.files(), places: map[string]int{}, indexes: map[string][]byte{}}
	var err error
	x.descriptions, err = describeAll(ctx, x.files)
	if err != nil {
		return nil, err
	}
	for i, file := range x.files {
		x.places[file.name] = i
	}
	x.exporters = exportersOf(x.files, x.descriptions)

	x.indexDependencies()
	x.indexAliases()
	x.indexSymbols()
	x.indexField("softdep", "# Soft dependencies extracted from modules themselves.\n")
	x.indexField("weakdep", "# Weak dependencies extracted from modules themselves.\n")
	x.indexDevices()
	x.indexBuiltins()
	return x.indexes, nil
}

func (x *indexer) indexDependencies() {
	direct := make([][]int, len(x.files))
	for i := range x.files {
		direct[i] = x.directDependencies(i)
	}
	ranks := usersFirst(direct)
	var text []byte
	var entries []trieEntry
	for i, file := range x.files {
		needs := reachable(direct, i)
		slices.SortFunc(needs, func(a, b int) int { return cmp.Compare(ranks[a], ranks[b]) })
		words := []string{file.path + ":"}
		for _, needed := range needs {
			words = append(words, x.files[needed].path)
		}
		line := strings.Join(words, " ")
		text = fmt.Appendln(text, line)
		entries = append(entries, trieEntry{file.name, line, i})
	}
	x.indexes["modules.dep"] = text
	x.indexes["modules.dep.bin"] = encodeTrie(entries)
}

func (x *indexer) directDependencies(module int) []int {
	d := x.descriptions[module]
	var names []string
	for _, symbol := range d.imports {
		names = append(names, x.exporters[symbol])
	}
	if d.imports == nil {
		names = d.depends()
	}
	var direct []int
	for _, name := range names {
		place, present := x.places[name]
		if present && place != module && !slices.Contains(direct, place) {
			direct = append(direct, place)
		}
	}
	return direct
}

// usersFirst ranks each module ahead of all that it needs. modprobe loads a line of modules.dep from its end.
func usersFirst(direct [][]int) []int {
	users := make([]int, len(direct))
	for _, needs := range direct {
		for _, needed := range needs {
			users[needed]++
		}
	}
	var unused []int
	for module, count := range users {
		if count == 0 {
			unused = append(unused, module)
		}
	}
	ranks := make([]int, len(direct))
	for rank := 0; len(unused) > 0; rank++ {
		module := unused[len(unused)-1]
		unused = unused[:len(unused)-1]
		ranks[module] = rank
		for _, needed := range direct[module] {
			users[needed]--
			if users[needed] == 0 {
				unused = append(unused, needed)
			}
		}
	}
	return ranks
}

// reachable returns all that a module needs, directly or not.
func reachable(direct [][]int, module int) []int {
	found := []int{module}
	seen := map[int]bool{module: true}
	for i := 0; i < len(found); i++ {
		for _, needed := range direct[found[i]] {
			if !seen[needed] {
				seen[needed] = true
				found = append(found, needed)
			}
		}
	}
	return found[1:]
}

func (x *indexer) indexAliases() {
	text := []byte("# Aliases extracted from modules themselves.\n")
	var entries []trieEntry
	for i, file := range x.files {
		for _, pattern := range x.descriptions[i].info["alias"] {
			text = fmt.Appendln(text, "alias", pattern, file.name)
			entries = append(entries, trieEntry{normalize(pattern), file.name, i})
		}
	}
	x.indexes["modules.alias"] = text
	x.indexes["modules.alias.bin"] = encodeTrie(entries)
}

func (x *indexer) indexSymbols() {
	text := []byte("# Aliases for symbols, used by symbol_request().\n")
	var entries []trieEntry
	for _, symbol := range slices.Sorted(maps.Keys(x.exporters)) {
		module := x.exporters[symbol]
		text = fmt.Appendln(text, "alias", symbolPrefix+symbol, module)
		entries = append(entries, trieEntry{symbolPrefix + symbol, module, x.places[module]})
	}
	x.indexes["modules.symbols"] = text
	x.indexes["modules.symbols.bin"] = encodeTrie(entries)
}

// indexField lists a field of .modinfo in the syntax of modprobe.d.
func (x *indexer) indexField(key, heading string) {
	text := []byte(heading)
	for i, file := range x.files {
		for _, value := range x.descriptions[i].info[key] {
			text = fmt.Appendln(text, key, file.name, value)
		}
	}
	x.indexes["modules."+key] = text
}

// indexDevices lists the device nodes that are made ahead of their modules, so that opening one loads the module.
func (x *indexer) indexDevices() {
	var text []byte
	for i, file := range x.files {
		if node := deviceNode(x.descriptions[i].info["alias"]); node != "" {
			text = fmt.Appendln(text, file.name, node)
		}
	}
	if text != nil {
		text = append([]byte("# Device nodes to trigger on-demand module loading.\n"), text...)
	}
	x.indexes["modules.devname"] = text
}

// deviceNode returns a text like "net/tun c10:200" if aliases give both a name and a number, and otherwise "".
func deviceNode(aliases []string) string {
	var name, number string
	for _, a := range aliases {
		if rest, ok := strings.CutPrefix(a, "devname:"); ok {
			name = rest
		}
		for _, kind := range []string{"char", "block"} {
			var major, minor uint32
			_, err := fmt.Sscanf(a, kind+"-major-%d-%d", &major, &minor)
			if err == nil {
				number = fmt.Sprintf("%c%d:%d", kind[0], major, minor)
			}
		}
		if name != "" && number != "" {
			return name + " " + number
		}
	}
	return ""
}

func (x *indexer) indexBuiltins() {
	var names, aliases []trieEntry
	for name := range x.folder.builtins() {
		names = append(names, trieEntry{key: name})
	}
	for _, a := range x.folder.builtinAliases() {
		aliases = append(aliases, trieEntry{key: a.Pattern, value: a.Module})
	}
	x.indexes["modules.builtin.bin"] = encodeTrie(names)
	x.indexes["modules.builtin.alias.bin"] = encodeTrie(aliases)
}
