package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bootproof/bootproof/internal/suggest"
	"github.com/bootproof/bootproof/runner"
	"github.com/bootproof/bootproof/specs"
)

type replayFlags struct {
	interactive, gdb, allowHost, json bool
	gdbPort                           uint16
	secrets                           []string
}

func (a *app) replayCommand() *cobra.Command {
	var flags replayFlags
	cmd := &cobra.Command{
		Use:   "replay BUNDLE",
		Short: "Run a failed test again from its bundle",
		Long: "Run a failed test again from its bundle, and say whether the failure came back.\n" +
			"It needs only QEMU. The exit status is 1 if the test fails here too.",
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			flags.gdb = flags.gdb || cmd.Flags().Changed("gdb-port")
			return a.replay(cmd.Context(), &flags, args[0])
		},
	}
	cmd.Flags().BoolVarP(&flags.interactive, "interactive", "i", false, "show the console, and hand it over at the step that failed")
	cmd.Flags().BoolVar(&flags.gdb, "gdb", false, "have the power-on that failed wait for a debugger, on loopback")
	cmd.Flags().Uint16Var(&flags.gdbPort, "gdb-port", 1234, "the debugger's `PORT`; 0 takes a free one")
	cmd.Flags().BoolVar(&flags.allowHost, "allow-host", false, "let the guest reach this host's network, and the folders that the bundle names")
	cmd.Flags().StringArrayVar(&flags.secrets, "secret", nil, "give a password or a key that was kept out of the bundle, as `NAME=FILE`")
	cmd.Flags().BoolVar(&flags.json, "json", false, "print the verdict as JSON")
	cmd.MarkFlagsMutuallyExclusive("interactive", "json")
	return cmd
}

func (a *app) replay(ctx context.Context, flags *replayFlags, path string) (err error) {
	if err := checkBundlePath(path); err != nil {
		return err
	}
	a.progress("unpacking " + path)
	bundle, err := runner.OpenBundle(ctx, path, runner.Options{Env: a.env, Warn: a.warn})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, bundle.Close()) }()
	if err := a.giveSecrets(ctx, bundle, flags.secrets); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	opts := runner.ReplayOptions{AllowHost: flags.allowHost}
	if flags.gdb {
		if opts.Debugger, err = net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: int(flags.gdbPort)}); err != nil {
			return fmt.Errorf("%w; choose another with --gdb-port", err)
		}
		defer opts.Debugger.Close()
		opts.Waiting = func() {
			a.print(a.stderr, "", fmt.Sprintf("waiting for a debugger: gdb -ex 'target remote %s'", opts.Debugger.Addr()))
		}
	}
	a.progress("replaying " + bundle.Result().Name)
	if flags.interactive {
		a.progressDone()
		opts.Console = a.stdout
	}
	replay, err := bundle.Replay(ctx, opts)
	a.progressDone()
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if flags.interactive {
		fmt.Fprintln(a.stdout)
	}
	if err = a.showReplay(bundle.Result(), replay, flags.json); err == nil && flags.interactive {
		err = a.takeOver(ctx, bundle)
	}
	if err == nil && replay.Verdict != runner.Gone && replay.Verdict != runner.OtherOutput {
		return reported(exitFailed)
	}
	return err
}

func (a *app) giveSecrets(ctx context.Context, bundle *runner.Bundle, flags []string) error {
	values, err := a.gatherSecrets(ctx, bundle.NeededSecrets(), flags)
	if err != nil {
		return err
	}
	return bundle.GiveSecrets(values)
}

// checkBundlePath helps one who gave a test's name, a folder or a mistyped path.
func checkBundlePath(path string) error {
	info, err := os.Stat(path)
	problem, dir := "does not exist", filepath.Dir(path)
	if err == nil && info.IsDir() {
		problem, dir = "is a folder", path
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	var bundles []string
	for _, dir := range []string{dir, filepath.Join(defaultOut, failuresDir)} {
		names, _ := fs.Glob(os.DirFS(dir), "*.bundle") // the pattern is good
		for _, name := range names {
			bundles = append(bundles, filepath.Join(dir, name))
		}
	}
	usual := "; a test that fails leaves " + filepath.Join(defaultOut, failuresDir, "TEST.bundle")
	return fmt.Errorf("%s %s%s", path, problem, cmp.Or(suggest.Hint(path, bundles), usual))
}

func (a *app) takeOver(ctx context.Context, bundle *runner.Bundle) error {
	if bundle.Guest() == nil {
		return a.attach(ctx, bundle.Attach)
	}
	a.print(a.stderr, "", "This is a shell in the guest.")
	_, err := a.attend(ctx, bundle.Guest(), "exec /bin/sh", specs.DefaultTimeout)
	return err
}

func (a *app) showReplay(then runner.Result, now runner.Replay, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(a.stdout).Encode(struct {
			FormatVersion int    `json:"format_version"`
			Name          string `json:"name"`
			runner.Replay
			Recorded *runner.Failure `json:"recorded"`
		}{1, then.Name, now, then.Failure})
	}
	const ownCommand = "the script failed in a command of its own, which a replay does not run"
	lines := []string{map[runner.Verdict]string{
		runner.CameBack:    "FAIL %s (%s): the failure came back",
		runner.Changed:     "FAIL %s (%s): it failed, but not as it did before",
		runner.Gone:        "PASS %s (%s): the failure did not come back",
		runner.SameOutput:  "FAIL %s (%s): the machine did all that it did before; " + ownCommand,
		runner.OtherOutput: "PASS %s (%s): the machine gave other output than before; " + ownCommand,
	}[now.Verdict]}
	lines[0] = fmt.Sprintf(lines[0], then.Name, now.Duration)
	if now.Failure != nil {
		lines = append(lines, now.Failure.Error())
	}
	if now.Verdict != runner.CameBack {
		where := strings.TrimSuffix(fmt.Sprintf("%s:%d", then.File, then.Line), ":0") // go test gives no line
		lines = append(lines, fmt.Sprintf("before, at %s: %s", where, strings.ReplaceAll(then.Failure.Error(), "\n", "\n  ")))
	}
	for _, d := range now.Differences {
		lines = append(lines, "differs here: "+d)
	}
	if len(now.Differences) == 0 {
		lines = append(lines, "nothing is known to differ on this host")
	}
	a.print(a.stdout, map[string]string{"FAIL": red, "PASS": green}[lines[0][:4]], strings.ReplaceAll(strings.Join(lines, "\n"), "\n", "\n  "))
	return nil
}
