package main

import (
	"bytes"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"

	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/userfile"
)

// manCommand is for packagers.
func manCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "man DIR",
		Short:  "Write a manual page for each command",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			root := cmd.Root()
			root.DisableAutoGenTag = true
			if err := checkPagesAreOwn(root, args[0]); err != nil {
				return err
			}
			return doc.GenManTree(root, &doc.GenManHeader{Section: "1", Source: "bootproof " + root.Version, Manual: "User Commands"}, args[0])
		},
	}
}

// checkPagesAreOwn refuses to go on if the page of a command, or of one below it, would replace a file that bootproof did not write.
func checkPagesAreOwn(cmd *cobra.Command, dir string) error {
	path := filepath.Join(dir, strings.ReplaceAll(cmd.CommandPath(), " ", "-")+".1")
	old, _ := userfile.ReadAll(path, limits.Text) // most often there is none
	isOwn := bytes.HasPrefix(old, []byte(".nh\n.TH ")) && bytes.Contains(old, []byte(`"bootproof `))
	if len(old) > 0 && !isOwn {
		return fmt.Errorf("%s is in the way, and is not a page that bootproof wrote; move it, or choose another folder", path)
	}
	for _, child := range cmd.Commands() {
		if err := checkPagesAreOwn(child, dir); err != nil {
			return err
		}
	}
	return nil
}
