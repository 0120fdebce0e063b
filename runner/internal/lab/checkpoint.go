package lab

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/bootproof/bootproof/internal/suggest"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/runner/internal/check"
	"github.com/bootproof/bootproof/specs"
)

// A checkpoint is a machine that was saved as it ran.
type checkpoint struct {
	state    vm.State
	snapshot *vm.Snapshot
	boot     *check.Boot
	drives   []DriveReport
}

// Save saves the running machine under a name, and leaves it off.
func (m *Machine) Save(ctx context.Context, name string) (err error) {
	switch {
	case m.Boot == nil || !m.VM.Running():
		return vm.ErrOff
	case m.recording != nil:
		return errors.New("a machine whose writes are being recorded cannot be saved")
	}
	if err := m.requireAlone("a checkpoint"); err != nil {
		return err
	}
	c := &checkpoint{drives: m.report.Drives}
	if c.snapshot, err = m.VM.Suspend(ctx); err != nil {
		return err
	}
	if err := m.PowerOff(); err != nil {
		return err
	}
	if c.state, err = m.VM.Save(); err != nil {
		return err
	}
	c.boot = m.Boot.Copy()
	m.checkpoints[name] = c
	return nil
}

// Restore drops all that has happened since a checkpoint, and runs on from there.
func (m *Machine) Restore(ctx context.Context, name string) error {
	c := m.checkpoints[name]
	if c == nil {
		return fmt.Errorf("there is no checkpoint %q%s", name, suggest.Hint(name, slices.Collect(maps.Keys(m.checkpoints))))
	}
	if err := m.requireAlone("a checkpoint"); err != nil {
		return err
	}
	if err := m.EndBoot(); err != nil {
		return err
	}
	if err := m.VM.Load(c.state); err != nil {
		return err
	}
	m.hasUnseenReads = true
	m.Boot, m.Recorded, m.report = c.boot.Resumed(m.VM), nil, &Report{Drives: c.drives}
	return m.Boot.Start(ctx, c.snapshot)
}

// A Retired machine is one that has been closed, and whose checkpoints others can go on from. Any goroutine may use it.
type Retired struct {
	spec        *specs.Machine
	origin      Origin
	entries     []Entry
	secrets     []string
	checkpoints map[string]*checkpoint
}

// Retire closes the machine, and takes its checkpoints and its steps out of the lab.
func (m *Machine) Retire() (*Retired, error) {
	r := &Retired{spec: m.Spec, entries: m.Past(), secrets: m.lab.Secrets(), checkpoints: m.checkpoints}
	m.lab.mu.Lock()
	r.origin, m.origin.store = *m.origin, nil
	m.lab.mu.Unlock()
	return r, m.Close()
}

// Close releases the checkpoints. The machines and the labs that refer to them must have been closed.
func (r *Retired) Close() error { return r.origin.store.Close() }

// Revive adds a machine that has a retired one's checkpoints, and its steps on the tape. It is of use once it has been restored.
func (l *Lab) Revive(r *Retired, setup Setup) (*Machine, error) {
	l.Hide(r.secrets...)
	m, err := l.open(setup, setup.newEnv(), vm.State{Board: r.origin.Board}, r.origin, r.entries)
	if err == nil {
		m.Spec, m.checkpoints = r.spec, maps.Clone(r.checkpoints)
	}
	return m, err
}
