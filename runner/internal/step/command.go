package step

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/textfile"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/console"
	"github.com/bootproof/bootproof/internal/vm/device"
	"github.com/bootproof/bootproof/internal/vm/shell"
	"github.com/bootproof/bootproof/runner/internal/check"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
	"github.com/bootproof/bootproof/runner/internal/lab"
)

// This file has what the steps that run commands in a machine share.

// notFound is the exit status of a command that does not exist.
const notFound = 127

// patient is a part of each step that is a [lab.Patient].
type patient struct{}

// IsPatient implements [lab.Patient].
func (patient) IsPatient() {}

// A system is a machine's shell, as the work of a task may use it.
type system struct {
	shell.Shell
	// password is the user's, for sudo.
	password string
}

// onSystem waits until commands can run, and then does some work with them while the machine is watched.
// After a reset that the task's rule allows, it begins again, unless that reset was the task's purpose.
func onSystem(ctx context.Context, m *lab.Machine, task check.Task, work func(context.Context, system) error) error {
	for {
		opened, err := m.Shell(ctx)
		if err != nil {
			return err
		}
		s := system{Shell: opened}
		if login := vm.Find[*device.Login](m.VM); login != nil {
			s.password = login.Password
		}
		task.Work = func(ctx context.Context) error { return work(ctx, s) }
		err = m.Boot.Watch(ctx, task)
		if !errors.Is(err, check.ErrReset) || task.Resets == check.OneReset {
			return err
		}
	}
}

// A reply is what came of a command.
type reply struct {
	status         int
	stdout, stderr string
}

// problem says in a few words why the command failed.
func (r reply) problem() string {
	if text := strings.TrimSpace(r.stderr); text != "" {
		return fmt.Sprintf("%.300s", text)
	}
	return fmt.Sprintf("exit code %d", r.status)
}

// ask runs a command with some input to its end.
func (s system) ask(ctx context.Context, exec, input string) (reply, error) {
	var stdout, stderr strings.Builder
	status, err := s.Run(ctx, shell.Command{Exec: exec, Stdin: strings.NewReader(input), Stdout: &stdout, Stderr: &stderr})
	return reply{status: status, stdout: stdout.String(), stderr: stderr.String()}, err
}

// askAsRoot is ask for a simple command that may need root. Another user gets that by sudo, if it is there.
func (s system) askAsRoot(ctx context.Context, exec string) (reply, error) {
	const script = `PATH=$PATH:/usr/sbin:/sbin
if hash sudo 2>&- && [ "$(id -u)" != 0 ]; then sudo -S -p '' %[1]s && exit; fi
%[1]s`
	return s.ask(ctx, fmt.Sprintf(script, exec), s.password+"\n")
}

// poll calls look until that is done, or fails.
func poll(ctx context.Context, look func() (done bool, err error)) error {
	const interval = 500 * time.Millisecond
	for {
		done, err := look()
		if done || err != nil {
			return err
		}
		select {
		case <-time.After(interval):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// failWith returns a failure whose evidence is some text of the guest's. Its lines get the machine's present age.
func failWith(fault diagnose.Fault, message, evidence string, age time.Duration) *diagnose.Failure {
	failure := diagnose.Failf(fault, "%s", message)
	for line := range strings.Lines(evidence) {
		if line = strings.TrimSpace(line); line != "" {
			failure.Lines = append(failure.Lines, console.Line{At: age, Text: textfile.Printable(line)})
		}
	}
	return failure
}
