// Command bootproof builds disk images from HCL specs and proves in QEMU that they boot.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/release"
	"github.com/bootproof/bootproof/runner"
	"github.com/bootproof/bootproof/specs"
)

// version is set by the linker in a release build.
var version string

// The exit statuses.
const (
	exitFailed      = 1 // a test failed, or an image has a fault
	exitUsage       = 2 // a bad spec, input or command line
	exitHost        = 3 // the host lacks something
	exitInterrupted = 130
)

// A reported error has been shown already, and only sets the exit status.
type reported int

func (r reported) Error() string { return fmt.Sprint("exit status ", int(r)) }

// An app is what every command works with.
type app struct {
	env []string
	*screen
}

func main() {
	release.Linked = version
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	context.AfterFunc(ctx, stop) // a second signal ends the program at once
	a := &app{env: os.Environ()}
	a.screen = newScreen(os.Stdout, os.Stderr, host.New(a.env))
	os.Exit(a.exitStatus(a.root().ExecuteContext(ctx)))
}

func (a *app) root() *cobra.Command {
	root := &cobra.Command{
		Use:   "bootproof",
		Short: "Build disk images from HCL and prove that they boot",
		Long: "Build disk images from HCL and prove that they boot.\n\n" +
			"Start in an empty folder with: bootproof init && bootproof test\n\n" +
			"The exit status is 1 if a test failed or an image has a fault, 2 for a bad spec or command line, and 3 if the host lacks something.",
		Version:       release.Version(),
		SilenceErrors: true,
		SilenceUsage:  true,

		PersistentPreRunE: a.expandHome,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
	})
	root.AddCommand(
		a.initCommand(), a.doctorCommand(), a.validateCommand(), a.fmtCommand(), a.buildCommand(), a.lockCommand(),
		a.testCommand(), a.bootCommand(),
		a.replayCommand(), a.reportCommand(),
		a.runCommand(), a.renderCommand(), a.serveCommand(), a.convertCommand(),
		a.inspectCommand(), a.diffCommand(), a.keygenCommand(), a.lpsCommand(), a.cacheCommand(), manCommand(),
	)
	return root
}

// exitStatus also shows the error.
func (a *app) exitStatus(err error) int {
	a.progressDone()
	if err == nil {
		return 0
	}
	if status, ok := errors.AsType[reported](err); ok {
		return int(status)
	}
	if errors.Is(err, context.Canceled) {
		a.problem("interrupted")
		return exitInterrupted
	}
	if all, ok := errors.AsType[specs.Errors](err); ok {
		for _, d := range all {
			a.problem(d.String())
		}
		return exitUsage
	}
	a.problem(err.Error())
	switch {
	case errors.As(err, new(*host.LackError)):
		return exitHost
	case errors.As(err, new(*runner.Failure)):
		return exitFailed
	}
	return exitUsage
}
