package early

import "strings"

// Words splits a kernel command line as the kernel does, and keeps the quotes. What follows "--" is for init, and is left out.
func Words(cmdline string) []string {
	quoted := false
	words := strings.FieldsFunc(cmdline, func(r rune) bool {
		quoted = quoted != (r == '"')
		return r <= ' ' && !quoted
	})
	for i, word := range words {
		if word == "--" {
			return words[:i]
		}
	}
	return words
}

// moduleSettings are what a command line says of modules. The kernel heeds that only for those that are built in.
type moduleSettings struct {
	// parameters are in the syntax of init_module, by module.
	parameters  map[string]string
	blacklisted map[string]bool
}

// parseModuleSettings reads MODULE.PARAMETER[=VALUE] and modprobe.blacklist=MODULE,... as modprobe does.
func parseModuleSettings(cmdline string) moduleSettings {
	s := moduleSettings{parameters: map[string]string{}, blacklisted: map[string]bool{}}
	for _, word := range Words(cmdline) {
		// A quote may open before the name as well as before the value.
		rest, startsQuoted := strings.CutPrefix(word, `"`)
		module, parameter, _ := strings.Cut(rest, ".")
		if parameter == "" || strings.ContainsAny(module, `="`) {
			continue
		}
		if names, ok := strings.CutPrefix(parameter, "blacklist="); ok && module == "modprobe" {
			for name := range strings.SplitSeq(strings.Trim(names, `"`), ",") {
				s.blacklisted[moduleName(name)] = true
			}
			continue
		}
		if startsQuoted {
			parameter = `"` + parameter
		}
		module = moduleName(module)
		s.parameters[module] = strings.TrimPrefix(s.parameters[module]+" "+parameter, " ")
	}
	return s
}

// moduleName takes a name or a path. In names, - and _ are the same.
func moduleName(path string) string {
	base := path[strings.LastIndexByte(path, '/')+1:]
	return strings.ReplaceAll(strings.TrimSuffix(base, ".ko"), "-", "_")
}
