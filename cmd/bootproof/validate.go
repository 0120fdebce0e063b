package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/bootproof/bootproof/specs"
)

func (a *app) validateCommand() *cobra.Command {
	var flags specFlags
	cmd := &cobra.Command{
		Use:   "validate",
		Short: "Check a spec without building it",
		Args:  cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			spec, err := a.load(&flags)
			if err == nil {
				err = renderAll(spec)
			}
			if err == nil {
				a.result(green, "ok (artifacts: %d, machines: %d, tests: %d)", len(spec.Artifacts), len(spec.Machines), len(spec.Tests))
			}
			return err
		},
	}
	flags.register(cmd)
	return cmd
}

// renderAll renders each machine in its own BootEnv, and in those that tests give it.
func renderAll(spec *specs.Spec) (all error) {
	render := func(m *specs.Machine, bootEnv string) {
		site, err := m.Site(bootEnv)
		if err == nil {
			_, _, err = site.Render(nil)
		}
		all = errors.Join(all, err)
	}
	for _, m := range spec.Machines {
		if m.Netboot != nil {
			render(m, "")
		}
	}
	for _, t := range spec.Tests {
		for _, boot := range t.Boots {
			if boot.BootEnv != "" {
				render(t.MachineOf(boot), boot.BootEnv)
			}
		}
	}
	return all
}
