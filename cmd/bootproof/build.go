package main

import (
	"cmp"
	"context"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/bootproof/bootproof/builder"
	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/specs"
)

func (a *app) buildCommand() *cobra.Command {
	var flags buildFlags
	var digests string
	var verify bool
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
			if !verify {
				return nil
			}
			return a.verify(cmd.Context(), spec, targets, opts)
		},
	}
	flags.register(cmd)
	cmd.Flags().BoolVar(&flags.checksums, "checksums", false, "also write SHA256SUMS")
	cmd.Flags().BoolVar(&flags.sbom, "sbom", false, "also write sbom.spdx.json, which lists the inputs and the Debian packages")
	cmd.Flags().StringVar(&digests, "export-digests", "", "only write the digests that lack a signature to `DIR`")
	cmd.Flags().BoolVar(&verify, "verify", false, "build again with no cached result, and show any difference")
	cmd.MarkFlagsMutuallyExclusive("verify", "export-digests")
	return cmd
}

// verify fails if a second build gives other bytes.
func (a *app) verify(ctx context.Context, spec *specs.Spec, targets []specs.Artifact, opts builder.Options) error {
	differences, err := builder.Verify(ctx, spec, targets, opts)
	if err != nil {
		return err
	}
	if differences == nil {
		a.result("", "a second build gave the same bytes")
		return nil
	}
	a.result(red, "a second build gave other bytes:")
	for _, line := range differences {
		a.result("", "%s", line)
	}
	return reported(exitFailed)
}
