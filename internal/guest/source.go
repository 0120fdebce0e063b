// Package guest makes Go modules of the programs that run inside a VM.
package guest

import (
	"io/fs"
	"path"
	"strings"

	"github.com/bootproof/bootproof/internal"
)

// A Program is a guest's first process. Its value is the package under this one that has its Main.
type Program string

// The programs.
const (
	Init     Program = "pid1"
	Workload Program = "workload"
)

// Module returns the files of a Go module whose root package is the program.
func (p Program) Module() map[string]string {
	const module = "github.com/bootproof/bootproof"
	files := map[string]string{
		"go.mod":  "module " + module + "\n\ngo 1.24\n",
		"main.go": "package main\n\nimport program \"" + module + "/internal/guest/" + string(p) + "\"\n\nfunc main() { program.Main() }\n",
	}
	names, _ := fs.Glob(internal.GuestSource, "*/*/*.go") // embedded files cannot fail to read
	for _, name := range names {
		if !strings.HasSuffix(name, "_test.go") {
			data, _ := internal.GuestSource.ReadFile(name)
			files[path.Join("internal", name)] = string(data)
		}
	}
	return files
}
