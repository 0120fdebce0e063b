package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/bootproof/bootproof/internal/watch"
	"github.com/bootproof/bootproof/specs"
)

// watchTests builds and tests, and does so again whenever an input changes. Only an interrupt ends it.
func (a *app) watchTests(ctx context.Context, flags *testFlags, scripts []string, once func() error) error {
	for {
		inputs := a.inputsOf(flags, scripts)
		flags.onInput = inputs.Add
		err := once()
		if errors.Is(err, context.Canceled) {
			return err
		}
		a.exitStatus(err) // shows it
		a.forgetWarnings()

		inputs.AddMatches(specFolder(flags.path), "bootproof.lock") // only now, as the build may have written it
		a.print(a.stderr, "", "waiting for a change; Ctrl-C ends this")
		changed, err := inputs.Wait(ctx)
		if err != nil {
			return err
		}
		a.print(a.stderr, "", fmt.Sprintf("\n%s has changed", changed))
	}
}

// inputsOf returns those that the command line names. Loading the spec adds the rest.
func (a *app) inputsOf(flags *testFlags, scripts []string) *watch.Set {
	inputs := watch.New(a.outputsOf(flags)...)
	if dir := specFolder(flags.path); dir == flags.path {
		inputs.AddMatches(dir, "*.hcl")
	} else {
		inputs.Add(flags.path)
	}
	for _, path := range slices.Concat(scripts, flags.varFiles) {
		inputs.Add(path)
	}
	return inputs
}

// outputsOf returns what a run writes to. If that counted as a change, each run would start another.
func (a *app) outputsOf(flags *testFlags) []string {
	outputs := []string{flags.out, "/dev/stdout", "/dev/stderr"}
	for _, report := range []string{flags.junit, flags.html} {
		if report != "" {
			outputs = append(outputs, report)
		}
	}

	opts, _ := a.loadOptions(&flags.specFlags) // the run reports these errors
	opts.OnInput = nil
	spec, err := specs.Load(flags.path, opts)
	if err != nil {
		return outputs
	}
	for _, g := range spec.Guests {
		for _, share := range g.Shares {
			if !share.ReadOnly {
				outputs = append(outputs, share.Path)
			}
		}
	}
	for _, m := range spec.Machines {
		if m.Device != nil && m.Device.State != "" {
			outputs = append(outputs, m.Device.State)
		}
	}
	return outputs
}

// specFolder returns the folder of the spec that --file names.
func specFolder(path string) string {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return path
	}
	return filepath.Dir(path)
}
