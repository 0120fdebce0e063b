package main

import "github.com/spf13/cobra"

func (a *app) validateCommand() *cobra.Command {
	var flags specFlags
	cmd := &cobra.Command{
		Use:   "validate",
		Short: "Check a spec without building it",
		Args:  cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			spec, err := a.load(&flags)
			if err == nil {
				a.result(green, "ok (artifacts: %d, machines: %d, tests: %d)", len(spec.Artifacts), len(spec.Machines), len(spec.Tests))
			}
			return err
		},
	}
	flags.register(cmd)
	return cmd
}
