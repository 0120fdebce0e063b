// Package guest provides the programs that run inside a VM: compiled from embedded source, or as a release build has them.
package guest

import (
	_ "embed"
	"io/fs"
	"path"
	"strings"

	"github.com/bootproof/bootproof/internal"
	"github.com/bootproof/bootproof/internal/arch"
)

// A Program is a guest's first process. Its value is the package under this one that has its Main.
type Program string

// The programs.
const (
	Init     Program = "pid1"
	Workload Program = "workload"
	Worker   Program = "worker"
	// System is the one that needs more than the standard library.
	System Program = "system"
)

// Programs are all that there are.
var Programs = []Program{Init, Workload, Worker, System}

var descriptions = map[Program]string{
	Init:     "the built-in init",
	Workload: "a guest's first process",
	Worker:   "the sandbox's first process",
	System:   "the installer",
}

// Description names the program for people.
func (p Program) Description() string { return descriptions[p] }

// PrebuiltPath returns where under this package's folder a release build takes the program from.
func (p Program) PrebuiltPath(a arch.Arch) string { return "prebuilt/" + string(p) + "-" + string(a) }

// Prebuilt returns the program, or nil if it has to be compiled.
func (p Program) Prebuilt(a arch.Arch) []byte {
	program, _ := prebuilt.ReadFile(p.PrebuiltPath(a))
	return program
}

// System's part of this module's own go.mod and go.sum.
var (
	//go:embed system.mod
	systemMod string
	//go:embed system.sum
	systemSum string
)

// Module returns the files of a Go module whose root package is the program.
func (p Program) Module() map[string]string {
	const module = "github.com/bootproof/bootproof"
	files := map[string]string{
		"go.mod":  "module " + module + "\n\ngo 1.24\n",
		"main.go": "package main\n\nimport program \"" + module + "/internal/guest/" + string(p) + "\"\n\nfunc main() { program.Main() }\n",
	}
	if p == System {
		files["go.mod"], files["go.sum"] = systemMod, systemSum
	}
	// Embedded files cannot fail to read.
	_ = fs.WalkDir(internal.GuestSource, ".", func(name string, d fs.DirEntry, _ error) error {
		if !d.IsDir() && !strings.HasSuffix(name, "_test.go") {
			data, _ := internal.GuestSource.ReadFile(name)
			files[path.Join("internal", name)] = string(data)
		}
		return nil
	})
	return files
}
