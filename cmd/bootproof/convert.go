package main

import (
	"github.com/spf13/cobra"

	"github.com/bootproof/bootproof/specs"
)

func (a *app) convertCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "convert FILE|PACK...",
		Short: "Print Digital Rebar's BootEnvs as HCL",
		Args:  cobra.MinimumNArgs(1),
		RunE: func(_ *cobra.Command, paths []string) error {
			text, err := specs.Convert(paths, a.warn)
			if err == nil {
				_, err = a.stdout.Write(text)
			}
			return err
		},
	}
}
