package main

import (
	"cmp"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/bootproof/bootproof/builder"
	"github.com/bootproof/bootproof/internal/bytesize"
)

func (a *app) buildCommand() *cobra.Command {
	var flags buildFlags
	var digests string
	cmd := &cobra.Command{
		Use:   "build [TARGET...]",
		Short: "Build a spec's artifacts and manifest.json",
		Long:  "Build a spec's artifacts and manifest.json.\nA target is a disk, filesystem or initramfs, named like os, disk.os or os.img. With none, all are built.",
		RunE: func(cmd *cobra.Command, names []string) error {
			spec, err := a.load(&flags.specFlags)
			if err != nil {
				return err
			}
			targets, err := builder.Targets(spec, names...)
			if err != nil {
				return err
			}
			opts := a.buildOptions(&flags)
			opts.ExportDigests = digests
			built, err := builder.Build(cmd.Context(), spec, targets, opts)
			if err != nil {
				return err
			}
			for _, artifact := range built {
				a.result("", "%s  %s", filepath.Join(cmp.Or(digests, flags.out), artifact.File), bytesize.Format(artifact.Size))
			}
			return nil
		},
	}
	flags.register(cmd)
	cmd.Flags().BoolVar(&flags.checksums, "checksums", false, "also write SHA256SUMS")
	cmd.Flags().BoolVar(&flags.sbom, "sbom", false, "also write sbom.spdx.json, which lists the inputs and the Debian packages")
	cmd.Flags().StringVar(&digests, "export-digests", "", "only write the digests that lack a signature to `DIR`")
	return cmd
}
