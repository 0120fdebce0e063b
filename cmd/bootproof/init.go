package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bootproof/bootproof/internal/suggest"
	"github.com/bootproof/bootproof/specs/examples"
)

func (a *app) initCommand() *cobra.Command {
	var names []string
	long := "Write an example into the current folder. It never replaces a file.\n\nExamples:"
	folders, _ := examples.FS.ReadDir(".") // embedded files cannot fail to read
	for _, folder := range folders {
		names = append(names, folder.Name())
		headline, _, _ := strings.Cut(exampleHeader(folder.Name()), "\n")
		long += fmt.Sprintf("\n  %-12s%s", folder.Name(), headline)
	}
	return &cobra.Command{
		Use:       "init [EXAMPLE]",
		Short:     "Write an example into the current folder",
		Long:      long,
		Args:      cobra.MaximumNArgs(1),
		ValidArgs: names,
		RunE: func(_ *cobra.Command, args []string) error {
			name := append(args, examples.Default)[0]
			if !slices.Contains(names, name) {
				return fmt.Errorf("there is no example %q%s", name, suggest.Hint(name, names))
			}
			return a.writeExample(name)
		},
	}
}

// exampleHeader returns the comment at the top of an example's spec.
func exampleHeader(name string) string {
	spec, _ := examples.FS.ReadFile(name + "/bootproof.hcl")
	header, _, _ := strings.Cut(string(spec), "\n\n")
	return strings.NewReplacer("\n# ", "\n", "\n#", "\n").Replace("\n" + header)[1:]
}

func (a *app) writeExample(name string) error {
	example, err := fs.Sub(examples.FS, name)
	if err != nil {
		return err
	}
	files, err := fs.Glob(example, "*")
	if err != nil {
		return err
	}
	for _, file := range files {
		if _, err := os.Lstat(file); !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("%s exists already; run init in an empty folder", file)
		}
	}
	if err := os.CopyFS(".", example); err != nil {
		return err
	}
	a.result("", "wrote %s\n%s", strings.Join(files, ", "), exampleHeader(name))
	return nil
}
