package main

import (
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/bootproof/bootproof/internal/host"
)

// expandHome reads ~/ in the flags that name a file or folder of the host. A shell leaves it alone in --out=~/images.
// A folder that is really named ~ comes first.
func (a *app) expandHome(cmd *cobra.Command, _ []string) (err error) {
	home := host.New(a.env).Getenv("HOME")
	if _, err := os.Lstat("~"); err == nil || !filepath.IsAbs(home) {
		return nil
	}
	cmd.Flags().Visit(func(f *pflag.Flag) {
		kind, _ := pflag.UnquoteUsage(f)
		isHostPath := (kind == "FILE" || kind == "DIR" || f.Name == "root" || f.Name == "to") && f.Name != "workdir"
		if rest, ok := strings.CutPrefix(f.Value.String(), "~/"); ok && isHostPath && err == nil {
			err = f.Value.Set(filepath.Join(home, rest))
		}
	})
	return err
}
