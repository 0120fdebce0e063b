package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bootproof/bootproof/builder"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/suggest"
	"github.com/bootproof/bootproof/runner"
	"github.com/bootproof/bootproof/specs"
	"github.com/bootproof/bootproof/testscripts"
)

type testFlags struct {
	buildFlags
	run                        string
	jobs, count                int
	shard                      runner.Shard
	update, incremental, watch bool
	// reuse follows from the other flags.
	reuse runner.Reuse
	reportFlags
}

func (a *app) testCommand() *cobra.Command {
	var flags testFlags
	cmd := &cobra.Command{
		Use:   "test [SCRIPT.txtar...]",
		Short: "Build what is needed and run the spec's tests, or the given scripts",
		RunE: func(cmd *cobra.Command, scripts []string) error {
			flags.reuse = flags.chooseReuse(cmd.Flags().Changed("incremental"))
			return a.test(cmd.Context(), &flags, scripts)
		},
	}
	flags.buildFlags.register(cmd)
	flags.reportFlags.register(cmd)
	cmd.Flags().StringVar(&flags.run, "run", "", "run only tests whose names match `REGEXP`")
	cmd.Flags().IntVarP(&flags.jobs, "jobs", "j", 0, "run `N` machines at once (default: what cores and memory allow)")
	cmd.Flags().IntVar(&flags.count, "count", 1, "run each test `N` times")
	cmd.Flags().BoolVar(&flags.update, "update", false, "write the reference pictures that are missing or differ from the screen")
	cmd.Flags().BoolVar(&flags.incremental, "incremental", false, "start each boot from the latest saved state that its image allows")
	cmd.Flags().BoolVar(&flags.watch, "watch", false, "build and test again, incrementally, whenever an input changes")
	cmd.Flags().Func("shard", "run only part `I/N` of the tests, and of each sweep of power cuts", func(text string) error {
		return flags.shard.UnmarshalText([]byte(text))
	})
	return cmd
}

// chooseReuse is told whether --incremental was given. As --incremental=false, it makes the boots of sweeps cold too.
func (f *testFlags) chooseReuse(isGiven bool) runner.Reuse {
	switch {
	case f.count > 1, isGiven && !f.incremental:
		return runner.Cold
	case f.incremental, f.watch:
		return runner.Incremental
	}
	return runner.WithinSweeps
}

func (a *app) test(ctx context.Context, flags *testFlags, scripts []string) error {
	filter, err := regexp.Compile(flags.run)
	if err != nil {
		return fmt.Errorf("--run: %w", err)
	}
	if flags.jobs < 0 || flags.count < 1 {
		return errors.New("--jobs and --count must be at least 1")
	}
	switch {
	case flags.incremental && flags.count > 1:
		a.warn("with --count, every boot is cold, as each run is to be a trial of its own")
	case flags.incremental && len(scripts) > 0:
		a.warn("the boots that a script starts are cold, as what it will type is not known in advance")
	}
	once := func() error { return a.testOnce(ctx, flags, scripts, filter) }
	if flags.watch {
		return a.watchTests(ctx, flags, scripts, once)
	}
	return once()
}

func (a *app) testOnce(ctx context.Context, flags *testFlags, scripts []string, filter *regexp.Regexp) error {
	results, stopped := a.runTests(ctx, flags, scripts, filter)
	report := runner.Report{Shard: flags.shard, Tests: results}
	if stopped == nil {
		return a.report(report, &flags.reportFlags)
	}
	// CI would otherwise show no report, or that of an earlier run.
	err := writeReport(flags.junit, func(w io.Writer) error { return report.WriteUnfinishedJUnit(w, stopped) })
	if err != nil {
		a.warn(err.Error())
	}
	return stopped
}

// runTests builds and runs the tests. With an error, it returns the results of those that finished.
func (a *app) runTests(ctx context.Context, flags *testFlags, scripts []string, filter *regexp.Regexp) (_ []runner.Result, err error) {
	var tests []runner.Test
	var checkpoints runner.Checkpoints
	defer checkpoints.Close()
	if len(scripts) > 0 {
		tests, err = a.scriptTests(flags, scripts, filter, &checkpoints)
	} else {
		tests, err = a.specTests(ctx, flags, filter, &checkpoints)
	}
	if err != nil {
		return nil, err
	}

	var running []string
	results, err := runner.Run(ctx, tests, runner.RunOptions{
		Logs: filepath.Join(flags.out, "logs"), Failures: filepath.Join(flags.out, failuresDir),
		Jobs: flags.jobs, Count: flags.count, Shard: flags.shard, Detail: flags.json || flags.html != "", Update: flags.update,
		Progress: a.progress, Warn: a.warn,
		Started: func(name string) {
			running = append(running, name)
			if a.live {
				name = strings.Join(running, ", ")
			}
			a.progress("running " + name)
		},
		Finished: func(r runner.Result) {
			running = slices.DeleteFunc(running, func(name string) bool { return name == r.Name })
			if a.live {
				a.progress("running " + strings.Join(running, ", "))
			}
			a.showResult(r, flags.json)
		},
	})
	a.progressDone()
	return results, err
}

// choose returns the items whose names match. No match is an error, since a run of nothing would pass.
func choose[T any](items []T, name func(T) string, filter *regexp.Regexp) ([]T, error) {
	var names []string
	chosen := slices.DeleteFunc(slices.Clone(items), func(item T) bool {
		names = append(names, name(item))
		return !filter.MatchString(name(item))
	})
	switch {
	case len(items) == 0:
		return nil, errors.New("the spec has no test block")
	case len(chosen) == 0:
		return nil, fmt.Errorf("--run %s matches no test%s", filter, suggest.Hint(filter.String(), names))
	}
	return chosen, nil
}

// inShard deals out tests in turn, but for those that each shard does a part of.
func inShard[T any](tests []T, shard runner.Shard, inEach func(T) bool) (own []T) {
	dealt := 0
	for _, t := range tests {
		if inEach(t) {
			own = append(own, t)
			continue
		}
		if shard.Has(dealt) {
			own = append(own, t)
		}
		dealt++
	}
	return own
}

func (a *app) specTests(ctx context.Context, flags *testFlags, filter *regexp.Regexp, checkpoints *runner.Checkpoints) ([]runner.Test, error) {
	spec, err := a.load(&flags.specFlags)
	if err != nil {
		return nil, err
	}
	chosen, err := choose(spec.Tests, func(t *specs.Test) string { return t.Name }, filter)
	if err != nil {
		return nil, err
	}
	// Better to hear of this before a long build than after it.
	if _, err := host.New(a.env).QEMU(spec.Image.Arch); err != nil {
		return nil, err
	}
	var targets []specs.Artifact
	var tests []runner.Test
	for _, t := range inShard(chosen, flags.shard, (*specs.Test).Sweeps) {
		if _, err := host.New(a.env).Tesseract(); err != nil && readsScreen(t) {
			return nil, err
		}
		targets = append(targets, t.Artifacts()...)
		tests = append(tests, runner.SpecTest(t, checkpoints, runner.Options{Out: flags.out, Env: a.env, Warn: a.warn, Reuse: flags.reuse}))
	}
	if targets != nil {
		_, err = builder.Build(ctx, spec, targets, a.buildOptions(&flags.buildFlags))
	}
	return tests, err
}

// readsScreen reports whether a test waits for text on the screen.
func readsScreen(t *specs.Test) bool {
	awaitsText := func(a specs.Action) bool { return a.Screen != nil && a.Screen.Text != nil }
	return slices.ContainsFunc(t.Boots, func(b *specs.Boot) bool { return slices.ContainsFunc(b.Actions, awaitsText) })
}

func (a *app) scriptTests(flags *testFlags, scripts []string, filter *regexp.Regexp, checkpoints *runner.Checkpoints) ([]runner.Test, error) {
	load, err := a.loadOptions(&flags.specFlags)
	if err != nil {
		return nil, err
	}
	opts := testscripts.Options{
		Env: a.env, Spec: flags.path, Load: load, Checkpoints: checkpoints,
		NoCache: flags.noCache, Offline: flags.offline, Locked: flags.locked,
	}
	// A script's "exec bootproof" means this one.
	if self, err := os.Executable(); err == nil {
		opts.Env = host.New(a.env).Environ("PATH=" + filepath.Dir(self) + ":" + host.New(a.env).Getenv("PATH"))
	}
	var tests []runner.Test
	for _, script := range scripts {
		if ext := strings.ToLower(filepath.Ext(script)); ext != ".txtar" && ext != ".txt" {
			return nil, fmt.Errorf("%s is not a .txtar script; choose a spec with -f and its tests with --run", script)
		}
		test, err := testscripts.ScriptTest(script, opts)
		if err != nil {
			return nil, err
		}
		tests = append(tests, test)
	}
	tests, err = choose(tests, func(t runner.Test) string { return t.Name }, filter)
	return inShard(tests, flags.shard, func(runner.Test) bool { return false }), err
}
