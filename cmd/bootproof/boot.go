package main

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/bootproof/bootproof/builder"
	"github.com/bootproof/bootproof/runner"
	"github.com/bootproof/bootproof/specs"
)

// quitKey is Ctrl-], as in telnet. Ctrl-C belongs to the guest.
const quitKey = 0x1D

type bootFlags struct {
	buildFlags
	display bool
}

func (a *app) bootCommand() *cobra.Command {
	var flags bootFlags
	cmd := &cobra.Command{
		Use:   "boot MACHINE|IMAGE",
		Short: "Boot a machine or an image with its serial console on this terminal",
		Long:  "Boot a machine or an image with its serial console on this terminal.\nCtrl-] quits. What the guest writes to its disks is dropped afterwards.",
		Args:  cobra.ExactArgs(1),
		RunE:  func(cmd *cobra.Command, args []string) error { return a.boot(cmd.Context(), &flags, args[0]) },
	}
	flags.register(cmd)
	cmd.Flags().BoolVar(&flags.display, "display", false, "also show the machine's screen, to a VNC viewer on this host")
	return cmd
}

func (a *app) boot(ctx context.Context, flags *bootFlags, name string) (err error) {
	// An image needs no spec, and is not held up by a broken one.
	spec := &specs.Spec{}
	if info, err := os.Stat(name); err != nil || info.IsDir() {
		loaded, err := a.load(&flags.specFlags)
		if err == nil {
			spec = loaded
		} else if !errors.Is(err, specs.ErrNoSpec) {
			return err
		}
	}
	machine, err := spec.Machine(name, name)
	if err != nil {
		return err
	}
	if targets := machine.Artifacts(); targets != nil {
		if _, err := builder.Build(ctx, spec, targets, a.buildOptions(&flags.buildFlags)); err != nil {
			return err
		}
	}
	machine.Display = machine.Display || flags.display
	vm, err := runner.NewVM(machine, a.stdout, runner.Options{Out: flags.out, Env: a.env, Warn: a.warn})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, vm.Close()) }()
	a.progressDone()
	if flags.display {
		return a.attach(ctx, vm.InteractWithScreen)
	}
	return a.attach(ctx, vm.Interact)
}

// attach gives this terminal to a machine.
func (a *app) attach(ctx context.Context, interact func(context.Context, io.Reader) error) (err error) {
	if !isTerminal(os.Stdin) {
		return interact(ctx, os.Stdin)
	}
	a.print(a.stderr, "", "Press Ctrl-] to quit.")
	saved, err := term.MakeRaw(int(os.Stdin.Fd()))
	if err != nil {
		return err
	}
	defer func() {
		// The guest may have left colours on, the cursor hidden or line wrap off.
		_, _ = a.stdout.WriteString("\x1b[m\x1b[?25h\x1b[?7h\r\n")
		err = errors.Join(err, term.Restore(int(os.Stdin.Fd()), saved))
	}()
	session, quit := context.WithCancel(ctx)
	defer quit()
	if err := interact(session, keyboard{os.Stdin, quit}); session.Err() == nil {
		return err
	}
	return ctx.Err()
}

// A keyboard ends at the quit key.
type keyboard struct {
	terminal io.Reader
	quit     func()
}

func (k keyboard) Read(p []byte) (int, error) {
	n, err := k.terminal.Read(p)
	if i := bytes.IndexByte(p[:n], quitKey); i >= 0 {
		k.quit()
		return i, io.EOF
	}
	return n, err
}
