package lab

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/bootproof/bootproof/runner/internal/diagnose"
)

// A Step is one thing that a test does to a machine. Package step has them all.
type Step interface {
	// Do does it, in a test and in a replay alike.
	Do(context.Context, *Machine) error
}

// A Preparer is a step that takes something from the host or the spec, and keeps that in its fields for a replay.
type Preparer interface {
	// Prepare comes before Do, except in a replay. It may do other steps. If it fails, the step is not recorded.
	Prepare(context.Context, *Machine) error
}

// A Summarized step is one that a boot's report lists once it has passed.
type Summarized interface {
	// Summary says in a few words what it did, as in "unit nginx.service".
	Summary() string
}

// A Tape is some machines, and their steps in the order in which those began.
type Tape struct {
	Machines []*Origin
	Entries  []*Entry
	// open is how many of the machines are.
	open int
}

func (t *Tape) hasFailure() bool {
	return slices.ContainsFunc(t.Entries, func(e *Entry) bool { return e.Fault != "" && e.Fault != OtherError })
}

func (t *Tape) release() (err error) {
	for _, origin := range t.Machines {
		if origin.store != nil {
			err = errors.Join(err, origin.store.Close())
		}
	}
	return err
}

// An Entry is a step, and what came of it.
type Entry struct {
	Machine *Origin
	Step    Step
	// Timeout is the time that it had, or zero for no limit.
	Timeout time.Duration

	// Fault and Message are empty if it passed.
	Fault   diagnose.Fault
	Message string
	// Bystander is the name of the machine that had the fault, if that was another of its group.
	Bystander string
	// Quiet is how long into a wait that failed the console had its last text.
	Quiet time.Duration
	// Output is a digest of what it returned, if it returns anything.
	Output string
}

// OtherError is the fault of a step whose error was no failure of the machine's, such as a file that is not there.
const OtherError diagnose.Fault = "error"

// Do runs steps and records them, up to the first that fails. A verdict against the machine is a [*diagnose.Failure].
func (m *Machine) Do(ctx context.Context, steps ...Step) error {
	for _, s := range steps {
		if p, ok := s.(Preparer); ok {
			if err := p.Prepare(ctx, m); err != nil {
				return diagnose.Classify(err)
			}
		}
		if _, err := m.Play(ctx, s); err != nil {
			return err
		}
	}
	return nil
}

// Play is [Machine.Do] for a step that has been prepared. It also returns what came of it.
func (m *Machine) Play(ctx context.Context, s Step) (Entry, error) {
	m.current = Entry{Machine: m.origin, Step: s}
	if deadline, ok := ctx.Deadline(); ok {
		m.current.Timeout = max(time.Until(deadline), time.Millisecond)
	}
	recorded := m.begin()
	if _, ok := s.(Patient); !ok {
		m.stopSaving()
	}

	culprit, err := m.perform(ctx, s)
	err = m.lab.masked(err)
	if culprit != m {
		m.current.Bystander = culprit.VM.Name
	}
	if !m.VM.Running() {
		err = errors.Join(err, m.endRecording(time.Time{})) // the guest may have switched itself off
	}

	if failure := diagnose.FailureIn(err); failure != nil {
		m.current.Fault, m.current.Message = failure.Fault, failure.Message
		culprit.photograph(failure)
	} else if err != nil {
		m.current.Fault = OtherError
	} else if passed, ok := s.(Summarized); ok && m.Boot != nil {
		m.Boot.NoteStep(passed.Summary())
	}
	m.end(recorded)
	return m.current, err
}

// begin gives the current step its place on the tape.
func (m *Machine) begin() *Entry {
	recorded := new(m.current)
	if m.lab.Record {
		m.lab.mu.Lock()
		defer m.lab.mu.Unlock()
		m.tape.Entries = append(m.tape.Entries, recorded)
	}
	return recorded
}

// end puts on the tape what came of the current step.
func (m *Machine) end(recorded *Entry) {
	m.lab.mu.Lock()
	defer m.lab.mu.Unlock()
	*recorded = m.current
	if version, ok := m.VM.QEMUVersion(); ok {
		m.origin.QEMU, m.origin.KVM = &version, m.VM.UsesKVM()
	}
}

// Past returns the machine's steps that are on the tape.
func (m *Machine) Past() (entries []Entry) {
	m.lab.mu.Lock()
	defer m.lab.mu.Unlock()
	for _, e := range m.tape.Entries {
		if e.Machine == m.origin {
			entries = append(entries, *e)
		}
	}
	return entries
}

// NoteOutput keeps a digest of what the current step returns, so that a replay can tell whether it gets the same.
func (m *Machine) NoteOutput(r io.Reader) {
	const enough = 16 << 20
	sum := sha256.New()
	masked := m.lab.Passwords.Writer(sum) // or the digest would confirm the guess of a password
	_, _ = io.CopyN(masked, r, enough)    // whoever reads it next hears of an error
	_ = masked.Flush()                    // a digest cannot fail
	m.current.Output = fmt.Sprintf("%x", sum.Sum(nil))
}

// NoteQuiet keeps how long into the current step the console had its last text.
func (m *Machine) NoteQuiet(after time.Duration) { m.current.Quiet = max(after, 0) }
