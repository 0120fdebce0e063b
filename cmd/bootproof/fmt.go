package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/bootproof/bootproof/internal/userfile"
	"github.com/bootproof/bootproof/specs"
)

func (a *app) fmtCommand() *cobra.Command {
	var path string
	var check bool
	cmd := &cobra.Command{
		Use:   "fmt [FILE|DIR...]",
		Short: "Rewrite a spec in the canonical layout, and list the files that changed",
		RunE: func(cmd *cobra.Command, paths []string) error {
			if len(paths) == 0 || cmd.Flags().Changed("file") {
				paths = append(paths, path)
			}
			return a.format(paths, check)
		},
	}
	cmd.Flags().StringVarP(&path, "file", "f", ".", "the spec: a `FILE`, or a folder of *.hcl")
	cmd.Flags().BoolVar(&check, "check", false, "change nothing, and exit with 1 if a file would change")
	return cmd
}

func (a *app) format(paths []string, check bool) (status error) {
	var broken specs.Errors
	for _, path := range paths {
		files, err := specs.Files(path)
		if err != nil {
			return err
		}
		for _, file := range files {
			changed, err := formatFile(file, check)
			if all, ok := errors.AsType[specs.Errors](err); ok {
				broken = append(broken, all...)
			} else if err != nil {
				return err
			}
			if changed {
				a.result("", "%s", file)
			}
			if changed && check {
				status = reported(exitFailed)
			}
		}
	}
	if broken != nil {
		return broken
	}
	return status
}

func formatFile(file string, check bool) (changed bool, err error) {
	if info, err := os.Stat(file); err == nil && !info.Mode().IsRegular() {
		return false, fmt.Errorf("%s is not a regular file, so it cannot be rewritten", file)
	}
	formatted, err := specs.Format(file)
	if err != nil {
		return false, err
	}
	old, err := os.ReadFile(file)
	if err != nil || bytes.Equal(old, formatted) {
		return false, err
	}
	if check {
		return true, nil
	}
	return true, userfile.Rewrite(file, old, formatted)
}
