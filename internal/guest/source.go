// Package guest carries the source of the programs that run inside a VM, so
// that an installed bootproof can compile them with no checkout and no network.
// They use the standard library alone.
package guest

import (
	"embed"
	"io/fs"
	"strings"
)

//go:embed pid1/*.go
var source embed.FS

// InitModule returns the files of a Go module whose root package is cmd/bootproof-init.
func InitModule() map[string]string {
	files := map[string]string{
		"go.mod":  "module bootproof-init\n\ngo 1.24\n",
		"main.go": "package main\n\nimport \"bootproof-init/pid1\"\n\nfunc main() { pid1.Main() }\n",
	}
	names, _ := fs.Glob(source, "*/*.go") // embedded files cannot fail to read
	for _, name := range names {
		if !strings.HasSuffix(name, "_test.go") {
			data, _ := source.ReadFile(name)
			files[name] = string(data)
		}
	}
	return files
}
