package step

import (
	"context"
	"encoding/json"
	"io"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/vm/guestvm"
	"github.com/bootproof/bootproof/runner/internal/check"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
	"github.com/bootproof/bootproof/runner/internal/lab"
)

// Run runs a command in a guest or a machine, until some checks hold.
type Run struct {
	patient
	// Exec is shell text. It is empty for the guest's own.
	Exec   string     `json:"exec,omitempty"`
	Stdin  Text       `json:"stdin,omitempty"`
	Checks check.List `json:"until"`
	// Retry is how long a command in a machine is tried again.
	Retry time.Duration `json:"retry_ns,omitempty"`
	// ForCaller is set if whoever asked for the command takes its output, however much that is.
	ForCaller bool `json:"for_caller,omitempty"`

	// Stdout and Stderr get the output. If they are nil, the log does.
	Stdout io.Writer `json:"-"`
	Stderr io.Writer `json:"-"`
	// Rows and Columns, unless zero, give the command a terminal.
	Rows    int `json:"rows,omitempty"`
	Columns int `json:"columns,omitempty"`
}

// Prepare implements [lab.Preparer].
func (*Run) Prepare(ctx context.Context, m *lab.Machine) error { return prepareGuest(ctx, m) }

// Do implements [lab.Step].
func (r *Run) Do(ctx context.Context, m *lab.Machine) error {
	if m.Guest == nil {
		return r.inMachine(ctx, m)
	}
	run := check.Run{Checks: r.Checks, Mask: m.Mask, Unbounded: r.ForCaller}
	run.Command = guestvm.Command{
		Exec: r.Exec, Stdin: strings.NewReader(string(r.Stdin)),
		Stdout: r.Stdout, Stderr: r.Stderr, Rows: r.Rows, Columns: r.Columns,
	}
	// What a guest does not capture is on its console, and so in the log and the report already.
	captured := m.Guest.Captures()
	if captured && r.Stdout == nil {
		run.Stdout, run.Stderr = m.VM.Log(), m.VM.Log()
	}

	facts := &m.GuestReport().Facts
	command, err := check.StartCommand(ctx, m.Guest, run, facts)
	if err != nil {
		return err
	}
	err = check.Wait(ctx, command, r.Checks)
	command.Close()
	if err == nil && facts.Outcome == "" && !m.VM.Running() {
		err = diagnose.LatePanic(m.Guest.Console())
	}

	if captured {
		m.KeepEvents(command.Stream())
	}
	if r.ForCaller && command.Exited() {
		stdout, stderr := command.Output()
		m.NoteOutput(strings.NewReader(stdout + "\x00" + stderr))
	}
	return err
}

// Assertions implements [Asserter].
func (r *Run) Assertions() json.Marshaler { return r.Checks }
