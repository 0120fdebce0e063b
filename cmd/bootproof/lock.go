package main

import (
	"github.com/spf13/cobra"

	"github.com/bootproof/bootproof/builder"
)

func (a *app) lockCommand() *cobra.Command {
	var flags buildFlags
	var update bool
	cmd := &cobra.Command{
		Use:   "lock",
		Short: "Pin the spec's packages, kernel, loaders and image tags in bootproof.lock",
		Long: "Pin the spec's packages, kernel, loaders and image tags in bootproof.lock, and show what has changed.\n" +
			"Versions that are locked already stay where they can.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			spec, err := a.load(&flags.specFlags)
			if err != nil {
				return err
			}
			changes, err := builder.Lock(cmd.Context(), spec, builder.LockOptions{Options: a.buildOptions(&flags), Update: update})
			if err != nil {
				return err
			}
			if len(changes) == 0 {
				changes = []string{"bootproof.lock is up to date"}
			}
			for _, change := range changes {
				a.result("", "%s", change)
			}
			return nil
		},
	}
	flags.specFlags.register(cmd)
	cmd.Flags().BoolVar(&update, "update", false, "take the newest version of everything")
	cmd.Flags().BoolVar(&flags.offline, "offline", false, "use no server: choose from the indexes in the cache")
	return cmd
}
