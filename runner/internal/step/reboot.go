package step

import (
	"context"
	"errors"

	"github.com/bootproof/bootproof/internal/vm/shell"
	"github.com/bootproof/bootproof/runner/internal/check"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
	"github.com/bootproof/bootproof/runner/internal/lab"
)

// Reboot has the guest restart the machine in order, and waits until commands can run again.
type Reboot struct{ patient }

// Do implements [lab.Step].
func (*Reboot) Do(ctx context.Context, m *lab.Machine) error {
	task := check.Task{Awaited: "the machine to reboot", Resets: check.OneReset}
	err := onSystem(ctx, m, task, askForReboot)
	if !errors.Is(err, check.ErrReset) {
		return err
	}
	_, err = m.Shell(ctx)
	return err
}

// Summary implements [lab.Summarized].
func (*Reboot) Summary() string { return "reboot" }

// askForReboot never succeeds: the reset ends it.
func askForReboot(ctx context.Context, s system) error {
	answer, err := s.askAsRoot(ctx, "reboot")
	if !mayBeEnding(answer.status, err) {
		return diagnose.Failf(diagnose.WrongExit, "the guest's reboot command failed: %s", answer.problem())
	}
	<-ctx.Done()
	if err == nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return &shell.TimeoutError{Cause: "the reboot command succeeded, so the guest's init ignores it, or its shutdown hangs"}
	}
	return ctx.Err()
}
