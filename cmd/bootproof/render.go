package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/bootproof/bootproof/builder"
	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/runner"
	"github.com/bootproof/bootproof/specs"
)

func (a *app) renderCommand() *cobra.Command {
	var flags buildFlags
	var bootEnv string
	var media bool
	cmd := &cobra.Command{
		Use:   "render MACHINE",
		Short: "Write the files that a machine netboots from",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			spec, err := a.load(&flags.specFlags)
			if err != nil {
				return err
			}
			m, err := spec.Machine(args[0], "")
			if err != nil {
				return err
			}
			site, err := m.Site(bootEnv)
			if err != nil {
				return err
			}
			var p runner.Provisioner
			defer func() { err = errors.Join(err, p.Close()) }()
			if media {
				err = a.provision(cmd.Context(), &p, spec, flags, site)
			} else {
				err = p.Render(site)
			}
			if err != nil {
				return err
			}
			paths, err := p.Write(flags.out, m.Name)
			for _, path := range paths {
				a.result("", "%s", filepath.Join(flags.out, path))
			}
			return err
		},
	}
	flags.register(cmd)
	cmd.Flags().StringVar(&bootEnv, "bootenv", "", "render the BootEnv `NAME`, and not the machine's own")
	cmd.Flags().BoolVar(&media, "media", false, "also write the loader and the files of the ISO")
	return cmd
}

// provision builds the media of sites in the cache, as the output folder is for the tree itself.
func (a *app) provision(ctx context.Context, p *runner.Provisioner, spec *specs.Spec, flags buildFlags, sites ...*specs.Site) error {
	c, err := cache.Open(host.New(a.env))
	if err != nil {
		return err
	}
	flags.out = c.Path(cache.Workplace.Key(spec.Dir, fmt.Sprint(flags.specFlags)))
	var loaders []string
	for _, site := range sites {
		if _, err := builder.Build(ctx, spec, site.Artifacts(), a.buildOptions(&flags)); err != nil {
			return err
		}
		loader, err := p.Add(site, flags.out)
		if err != nil {
			return err
		}
		loaders = append(loaders, loader)
	}
	a.progressDone()
	slices.Sort(loaders)
	for _, loader := range slices.Compact(loaders) {
		if loader != "" && !p.Has(loader) {
			a.warn(fmt.Sprintf("the loader %q is not in the served tree; supply it in a provisioner's files, or choose another", loader))
		}
	}
	return nil
}
