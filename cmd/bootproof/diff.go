package main

import (
	"context"
	"encoding/json"

	"github.com/spf13/cobra"

	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/inspect"
)

func (a *app) diffCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "diff A B",
		Short: "Show the partitions, files and attributes in which two images differ",
		Args:  cobra.ExactArgs(2),
		RunE:  func(cmd *cobra.Command, paths []string) error { return a.diff(cmd.Context(), paths, asJSON) },
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the differences as JSON")
	return cmd
}

func (a *app) diff(ctx context.Context, paths []string, asJSON bool) error {
	var images []*inspect.Image
	for _, path := range paths {
		image, err := inspect.Open(ctx, host.New(a.env), path)
		if err != nil {
			return err
		}
		defer image.Close()
		images = append(images, image)
	}
	found, err := inspect.Diff(ctx, images[0], images[1])
	if err != nil {
		return err
	}
	if asJSON {
		err = printJSON(a.screen, struct {
			FormatVersion int                  `json:"format_version"`
			Differences   []inspect.Difference `json:"differences"`
		}{1, append([]inspect.Difference{}, found...)})
	} else {
		for _, d := range found {
			a.result("", "%s", d)
		}
	}
	if err == nil && found != nil {
		return reported(exitFailed)
	}
	return err
}

func printJSON[T any](s *screen, document T) error {
	encoder := json.NewEncoder(s.stdout)
	encoder.SetIndent("", "  ")
	return encoder.Encode(document)
}
