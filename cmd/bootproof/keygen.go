package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/bootproof/bootproof/internal/keys"
)

func (a *app) keygenCommand() *cobra.Command {
	var owner string
	cmd := &cobra.Command{
		Use:   "keygen [DIR]",
		Short: "Make Secure Boot keys for testing, by default in ./keys",
		Args:  cobra.MaximumNArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			dir := append(args, "keys")[0]
			err := keys.Generate(dir, owner, time.Now())
			if err == nil {
				a.result("", "wrote PK, KEK and db to %s; keep the .key files out of version control", dir)
			}
			return err
		},
	}
	cmd.Flags().StringVar(&owner, "name", "bootproof test", "whom the certificates name")
	return cmd
}
