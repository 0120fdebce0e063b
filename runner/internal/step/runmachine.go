package step

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/vm/shell"
	"github.com/bootproof/bootproof/runner/internal/check"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
	"github.com/bootproof/bootproof/runner/internal/lab"
)

// commandFaults are the verdicts on a command alone, after which it may be tried again.
var commandFaults = []diagnose.Fault{diagnose.WrongExit, diagnose.WrongOutput, diagnose.MissingMarker, diagnose.Rejected}

// inMachine runs the command by the machine's shell.
func (r *Run) inMachine(ctx context.Context, m *lab.Machine) error {
	task := check.Task{Awaited: "the command " + r.quoted(), Resets: check.NoReset, Outcome: r.Checks.Outcome()}
	log, mask := m.VM.Log(), m.Mask
	var last *check.Command

	err := onSystem(ctx, m, task, func(ctx context.Context, s system) error {
		deadline := time.Now().Add(r.Retry)
		var verdict error
		err := poll(ctx, func() (done bool, err error) {
			if err := s.Open(ctx); err != nil {
				return false, err
			}
			last, verdict = r.try(ctx, s, mask)
			r.record(log, last)
			failure := diagnose.FailureIn(verdict)
			return failure == nil || !slices.Contains(commandFaults, failure.Fault) || time.Now().After(deadline), nil
		})
		if verdict != nil {
			return verdict
		}
		return err
	})
	if last != nil && r.ForCaller {
		err = errors.Join(err, r.handOver(m, last))
	}
	return err
}

// try runs the command once, and judges it.
func (r *Run) try(ctx context.Context, s system, mask check.Mask) (*check.Command, error) {
	began := time.Now()
	run := check.Run{Checks: r.Checks, Mask: mask}
	run.Stdin = strings.NewReader(string(r.Stdin))
	command := check.FollowCommand(ctx, run, func(ctx context.Context, streams shell.Command) (int, error) {
		streams.Exec = r.Exec
		status, err := s.Run(ctx, streams)
		if r.Checks.Outcome() != "" && mayBeEnding(status, err) {
			<-ctx.Done()
			err = ctx.Err()
		}
		return status, r.explainEnd(ctx, err, time.Since(began))
	})
	defer command.Close()
	return command, check.Wait(ctx, command, r.Checks)
}

// mayBeEnding reports whether a command that was to end the machine may have set that going:
// it has succeeded, a signal has ended it, or its shell has gone.
func mayBeEnding(status int, err error) bool {
	const signalled = 128
	return err != nil || status == 0 || status > signalled
}

// explainEnd returns the reason why a command was cut short as a failure, if it is one.
func (r *Run) explainEnd(ctx context.Context, err error, took time.Duration) error {
	death := diagnose.FailureIn(context.Cause(ctx))
	switch {
	case err == nil:
		return nil
	case death != nil:
		return death
	case errors.Is(err, context.DeadlineExceeded) && r.Checks.Outcome() != "":
		return diagnose.Failf(diagnose.Timeout, "timeout: after %.1fs, still waiting for the outcome %s", took.Seconds(), r.Checks.Outcome())
	case errors.Is(err, context.DeadlineExceeded):
		return diagnose.Failf(diagnose.Timeout, "timeout: after %.1fs, the command %s had not ended", took.Seconds(), r.quoted())
	}
	return err
}

// Summary implements [lab.Summarized].
func (r *Run) Summary() string { return "run " + r.quoted() }

// quoted returns the start of the command, quoted.
func (r *Run) quoted() string {
	const longest = 60
	text := []rune(strings.TrimSpace(r.Exec))
	if len(text) > longest {
		return fmt.Sprintf("%q", string(text[:longest])+"...")
	}
	return fmt.Sprintf("%q", string(text))
}

// record writes the command and its output to the machine's log in one piece, so that the console's lines do not break them.
func (r *Run) record(log io.Writer, command *check.Command) {
	stdout, stderr := command.Output()
	var text strings.Builder
	fmt.Fprintf(&text, "\n[run] %s\n", strings.TrimSpace(r.Exec))
	for _, output := range []string{stdout, stderr} {
		if output != "" {
			fmt.Fprintln(&text, strings.TrimSuffix(output, "\n"))
		}
	}
	if status, ok := command.Status(); ok {
		fmt.Fprintf(&text, "[exit code %d]\n", status)
	}
	_, _ = io.WriteString(log, text.String()) // that keeps its error for Close
}

// handOver gives the caller the output of the last try.
func (r *Run) handOver(m *lab.Machine, command *check.Command) error {
	stdout, stderr := command.Output()
	if command.Exited() {
		m.NoteOutput(strings.NewReader(stdout + "\x00" + stderr))
	}
	if r.Stdout == nil {
		return nil // in a replay
	}
	if _, err := io.WriteString(r.Stdout, stdout); err != nil {
		return err
	}
	_, err := io.WriteString(r.Stderr, stderr)
	return err
}
