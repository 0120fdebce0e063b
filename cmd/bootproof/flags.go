package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bootproof/bootproof/builder"
	"github.com/bootproof/bootproof/specs"
)

const (
	defaultOut = "out"
	// failuresDir is the folder in it that has the bundles.
	failuresDir = "failures"
)

// specFlags are the flags of every command that reads a spec.
type specFlags struct {
	path           string
	vars, varFiles []string
	// onInput is set by test --watch.
	onInput func(path string)
}

func (f *specFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVarP(&f.path, "file", "f", ".", "the spec: a `FILE`, or a folder of *.hcl")
	cmd.Flags().StringArrayVar(&f.vars, "var", nil, "set a variable: `NAME=VALUE`")
	cmd.Flags().StringArrayVar(&f.varFiles, "var-file", nil, "set variables from a `FILE` of name = value")
}

func (a *app) loadOptions(f *specFlags) (specs.Options, error) {
	opts := specs.Options{Vars: map[string]string{}, VarFiles: f.varFiles, Env: a.env, OnInput: f.onInput}
	for _, setting := range f.vars {
		name, value, ok := strings.Cut(setting, "=")
		if !ok {
			return opts, fmt.Errorf("--var %s: want NAME=VALUE", setting)
		}
		opts.Vars[name] = value
	}
	return opts, nil
}

func (a *app) load(f *specFlags) (*specs.Spec, error) {
	opts, err := a.loadOptions(f)
	if err != nil {
		return nil, err
	}
	spec, err := specs.Load(f.path, opts)
	if err != nil {
		return nil, err
	}
	for _, w := range spec.Warnings {
		a.warn(w.String())
	}
	return spec, nil
}

// buildFlags are the flags of every command that builds.
type buildFlags struct {
	specFlags
	out                               string
	noCache, offline, checksums, sbom bool
	locked                            bool
	sandbox                           sandboxFlag
}

func (f *buildFlags) register(cmd *cobra.Command) {
	f.specFlags.register(cmd)
	cmd.Flags().StringVarP(&f.out, "out", "o", defaultOut, "the output `DIR`")
	cmd.Flags().BoolVar(&f.noCache, "no-cache", false, "neither read nor fill the build cache")
	cmd.Flags().BoolVar(&f.offline, "offline", false, "use no server: what is not in the cache is an error")
	cmd.Flags().BoolVar(&f.locked, "locked", false, "fail if bootproof.lock would have to change")
	f.sandbox = sandboxFlag(builder.SandboxAuto)
	cmd.Flags().Var(&f.sandbox, "sandbox", "where install and run steps execute: auto, guest or namespace")
}

// A sandboxFlag is the value of --sandbox.
type sandboxFlag builder.Sandbox

func (f *sandboxFlag) String() string { return string(*f) }
func (f *sandboxFlag) Type() string   { return "KIND" }

func (f *sandboxFlag) Set(text string) error {
	kind := builder.Sandbox(strings.ToLower(text))
	if !slices.Contains([]builder.Sandbox{builder.SandboxAuto, builder.SandboxGuest, builder.SandboxNamespace}, kind) {
		return errors.New("want auto, guest or namespace")
	}
	*f = sandboxFlag(kind)
	return nil
}

func (a *app) buildOptions(f *buildFlags) builder.Options {
	return builder.Options{
		Out: f.out, Env: a.env, NoCache: f.noCache, Offline: f.offline, Locked: f.locked, Checksums: f.checksums, SBOM: f.sbom,
		Sandbox:  builder.Sandbox(f.sandbox),
		Progress: a.progress, Advance: a.advance, Warn: a.warn,
	}
}
