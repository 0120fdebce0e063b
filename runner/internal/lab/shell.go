package lab

import (
	"context"
	"errors"

	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/device"
	"github.com/bootproof/bootproof/internal/vm/shell"
	"github.com/bootproof/bootproof/runner/internal/check"
)

// A session is the shell of one run of QEMU.
type session struct {
	shell.Shell
	terminal *vm.Terminal
}

// Shell waits until commands can run in a machine that is on, through any resets that are allowed.
// The shell is for the work of a [check.Task], so that the machine is watched meanwhile.
func (m *Machine) Shell(ctx context.Context) (shell.Shell, error) {
	for {
		if m.Boot == nil || !m.VM.Running() {
			return nil, vm.ErrOff
		}
		if err := m.renewSession(); err != nil {
			return nil, err
		}
		err := m.saveUntilStarted(ctx, m.session.String())
		if err == nil {
			err = m.Boot.Watch(ctx, check.Task{Awaited: m.session.String(), Work: m.session.Open})
		}
		if !errors.Is(err, check.ErrReset) {
			return m.session.Shell, err
		}
	}
}

// renewSession replaces the session of an earlier run.
func (m *Machine) renewSession() error {
	if m.session.terminal == m.VM.Terminal() {
		return nil
	}
	m.endSession()
	opened, err := device.NewShell(m.VM)
	if err != nil {
		return err
	}
	m.session = session{Shell: opened, terminal: m.VM.Terminal()}
	return nil
}

func (m *Machine) endSession() {
	if m.session.Shell != nil {
		_ = m.session.Close() // its machine is gone, or about to be
	}
	m.session = session{}
}
