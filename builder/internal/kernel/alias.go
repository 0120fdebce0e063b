package kernel

import (
	"context"
	"path"
	"slices"
	"strings"
)

// An alias is a pattern of names that stand for a module.
type alias struct{ Pattern, Module string }

// cryptoPrefix starts one of the two aliases of each algorithm of the kernel's crypto API. The other is its bare name.
const cryptoPrefix = "crypto_"

// normalize turns - into _, except in a pattern's brackets.
func normalize(name string) string {
	text := []byte(name)
	inBrackets := false
	for i, c := range text {
		switch {
		case c == '[' || c == ']':
			inBrackets = c == '['
		case c == '-' && !inBrackets:
			text[i] = '_'
		}
	}
	return string(text)
}

// forPathMatch makes path.Match act as fnmatch does, for which a slash is not special.
var forPathMatch = strings.NewReplacer("/", "\x00", "[!", "[^")

func (a alias) matches(name string) bool {
	wildcard := strings.IndexAny(a.Pattern, "*?[")
	if wildcard < 0 {
		return a.Pattern == name
	}
	if !strings.HasPrefix(name, a.Pattern[:wildcard]) {
		return false
	}
	matched, _ := path.Match(forPathMatch.Replace(a.Pattern), forPathMatch.Replace(name))
	return matched
}

// matching returns the modules that a normalized name stands for.
func matching(aliases []alias, name string) []string {
	var modules []string
	for _, a := range aliases {
		if a.matches(name) {
			modules = append(modules, a.Module)
		}
	}
	return slices.Compact(modules)
}

// providers returns the loadable modules that have a normalized name as an alias.
//
// A package that was never installed has no modules.alias, and unpacking thousands of modules takes many seconds.
// So the usual questions, about an algorithm or a built-in module, are answered from the few modules that can matter.
func (k *Kernel) providers(ctx context.Context, name string) ([]string, error) {
	builtinPath := k.folder.builtins()[name]
	if builtinPath != "" && !mayBeAlgorithm(builtinPath) {
		return nil, nil
	}
	aliases, err := k.cryptoAliases(ctx)
	if err != nil {
		return nil, err
	}
	isAlgorithm := strings.HasPrefix(name, cryptoPrefix) || matching(aliases, cryptoPrefix+name) != nil
	if !isAlgorithm && builtinPath == "" && !k.hasBuiltinAlias(cryptoPrefix+name) {
		aliases, err = k.allAliases(ctx)
	}
	return matching(aliases, name), err
}

// mayBeAlgorithm reports whether the name of a built-in module, such as lib/crc32.ko, may also be an algorithm's.
func mayBeAlgorithm(file string) bool {
	return strings.Contains(file, "/crypto/") || strings.Contains(file, "/lib/")
}

// cryptoAliases returns those of the modules that can provide an algorithm.
func (k *Kernel) cryptoAliases(ctx context.Context) (aliases []alias, err error) {
	f := k.folder
	if f.cryptoAliases == nil {
		files := slices.DeleteFunc(slices.Clone(f.files()), func(file *moduleFile) bool {
			return strings.HasPrefix(file.path, "kernel/") && !strings.Contains(file.path, "/crypto/")
		})
		f.cryptoAliases, err = k.readAliases(ctx, "aliases of algorithms", files)
	}
	return f.cryptoAliases, err
}

func (k *Kernel) allAliases(ctx context.Context) (aliases []alias, err error) {
	f := k.folder
	if f.aliases == nil {
		f.aliases = f.indexedAliases()
	}
	if f.aliases == nil {
		f.aliases, err = k.readAliases(ctx, "module aliases", f.files())
	}
	return f.aliases, err
}

func (k *Kernel) readAliases(ctx context.Context, purpose string, files []*moduleFile) ([]alias, error) {
	return remember(k.Memo, purpose, k.folder, func() ([]alias, error) {
		descriptions, err := describeAll(ctx, files)
		if err != nil {
			return nil, err
		}
		var aliases []alias
		for i, d := range descriptions {
			for _, pattern := range d.info["alias"] {
				aliases = append(aliases, alias{normalize(pattern), files[i].name})
			}
		}
		return aliases, nil
	})
}

// indexedAliases returns those in modules.alias, or nil unless depmod saw the very files that the folder has.
func (f *folder) indexedAliases() []alias {
	indexed := 0
	for line := range strings.Lines(f.text("modules.dep")) {
		listed, _, _ := strings.Cut(line, ":")
		file := f.file(moduleName(listed))
		if file == nil || file.path != listed {
			return nil
		}
		indexed++
	}
	if indexed != len(f.files()) {
		return nil
	}
	var aliases []alias
	for line := range strings.Lines(f.text("modules.alias")) {
		rest, isAlias := strings.CutPrefix(strings.TrimSpace(line), "alias ")
		space := strings.LastIndexByte(rest, ' ') // a pattern may have spaces
		if isAlias && space > 0 && f.file(rest[space+1:]) != nil {
			aliases = append(aliases, alias{normalize(rest[:space]), rest[space+1:]})
		}
	}
	return aliases
}

// builtinAliases returns those in modules.builtin.modinfo, whose fields are like "ext4.alias=fs-ext4".
func (f *folder) builtinAliases() []alias {
	var aliases []alias
	for field := range strings.SplitSeq(f.text(builtinInfoFile), "\x00") {
		module, setting, _ := strings.Cut(field, ".")
		pattern, isAlias := strings.CutPrefix(setting, "alias=")
		if isAlias && pattern != "" {
			aliases = append(aliases, alias{normalize(pattern), module})
		}
	}
	return aliases
}

func (k *Kernel) hasBuiltinAlias(name string) bool {
	return matching(k.folder.builtinAliases(), name) != nil
}
