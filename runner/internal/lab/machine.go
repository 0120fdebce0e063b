package lab

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/secret"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/device"
	"github.com/bootproof/bootproof/internal/vm/guestvm"
	"github.com/bootproof/bootproof/runner/internal/check"
	"github.com/bootproof/bootproof/specs"
)

// Setup is what a machine has of the host.
type Setup struct {
	Host host.Host
	// Out is the folder that the spec was built into.
	Out string
	// Log gets all serial output.
	Log  io.Writer
	Warn func(message string)
	// States, unless nil, is where boots may save their states, and find those of earlier ones.
	States *cache.Cache
	// Mask is nil, except in a replay.
	Mask check.Mask
}

// A Machine is one of a lab's. Only steps may change it, or a replay would not do the same.
type Machine struct {
	Setup
	VM *vm.Machine
	// Guest is nil unless the machine is one.
	Guest *guestvm.Guest
	// Spec is nil for a guest, and in a replay.
	Spec *specs.Machine

	// Boot is the last power-on, or nil. A guest has none.
	Boot *check.Boot
	// Recorded has the writes of that power-on, once it has ended, if they were recorded.
	Recorded *vm.Recording
	// StoppedEarly is set if that recording was ended by the test, while the system may have had writes in memory.
	StoppedEarly bool

	recording *vm.Recording // nil unless writes are going to a journal
	incremental
	checkpoints map[string]*checkpoint
	session     session
	report      *Report // of the boot that is under way

	lab     *Lab
	group   *Group // may be nil
	log     *secret.Writer
	origin  *Origin
	tape    *Tape
	current Entry
	closed  bool
}

// NewMachine adds a machine of a spec, whose artifacts have been built.
func (l *Lab) NewMachine(spec *specs.Machine, setup Setup) (*Machine, error) {
	l.Hide(spec.Secrets()...)
	m, err := l.Add(setup, func(env vm.Env) (vm.State, error) { return device.OfMachine(spec, setup.Out, env) })
	if err == nil {
		m.Spec = spec
	}
	return m, err
}

// NewGuest adds a guest of a spec, whose artifacts have been built.
func (l *Lab) NewGuest(spec *specs.Guest, setup Setup) (*Machine, error) {
	l.Hide(spec.Secrets()...)
	return l.Add(setup, func(env vm.Env) (vm.State, error) { return device.OfGuest(spec, setup.Out, env) })
}

// Add adds a machine that starts in the state which describe returns. That keeps its files in the store that it is given.
func (l *Lab) Add(setup Setup, describe func(vm.Env) (vm.State, error)) (*Machine, error) {
	env := setup.newEnv()
	state, err := describe(env)
	if err != nil {
		return nil, errors.Join(err, env.Store.Close())
	}
	return l.open(setup, env, state, Origin{State: state}, nil)
}

func (s Setup) newEnv() vm.Env { return vm.Env{Host: s.Host, Store: &vm.Store{}, Warn: s.Warn} }

// open makes a machine in a state, which past steps have led to from an origin.
func (l *Lab) open(setup Setup, env vm.Env, state vm.State, origin Origin, past []Entry) (*Machine, error) {
	log := l.maskedLog(origin.State, setup.Log)
	machine, err := vm.New(state, log, env)
	if err != nil {
		return nil, errors.Join(err, env.Store.Close())
	}
	origin.store = env.Store
	m := &Machine{Setup: setup, VM: machine, Guest: guestvm.Of(machine), checkpoints: map[string]*checkpoint{}, lab: l, origin: &origin}
	m.log, m.tape = log, l.enrol(m.origin, past)
	if m.Guest != nil {
		m.Guest.Stopped = m.KeepEvents
	}
	return m, nil
}

// Lab returns the lab that the machine is in.
func (m *Machine) Lab() *Lab { return m.lab }

// Origin returns what the tape knows of the machine.
func (m *Machine) Origin() Origin { return *m.origin }

// PowerOn starts a machine cold, with an order. If record is set, its writes go to a journal until it is off again.
func (m *Machine) PowerOn(ctx context.Context, order device.Decision, record bool) (err error) {
	if err := m.EndBoot(); err != nil {
		return err
	}
	m.hasUnseenReads = true
	if record {
		if m.recording, err = m.VM.Record(); err != nil {
			return err
		}
	}
	m.newBoot(order)
	if record {
		m.Boot.Tap = m.recording.Tap
	}
	return m.Boot.Start(ctx, nil)
}

func (m *Machine) newBoot(order device.Decision) {
	m.Recorded, m.report = nil, &Report{Drives: m.describeDrives()}
	m.Boot = check.NewBoot(m.VM, order, m.Mask)
}

// Recording returns the recording that is under way, or nil.
func (m *Machine) Recording() *vm.Recording { return m.recording }

// PowerOff cuts the power, if it is on. The drives keep all that has reached them.
func (m *Machine) PowerOff() error { return m.powerOff(time.Time{}) }

// ErrNotRecorded comes from what needs the writes of a power-on.
var ErrNotRecorded = errors.New("the writes of this power-on are not recorded; a script asks for that with start -record")

// CutPower switches off a machine whose writes are being recorded. The drives keep only what they had flushed by a time.
func (m *Machine) CutPower(at time.Time) error {
	if m.recording == nil {
		return ErrNotRecorded
	}
	return m.powerOff(at)
}

func (m *Machine) powerOff(cut time.Time) error {
	switch {
	case m.Guest != nil:
		return m.Guest.Stop()
	case m.Boot == nil:
		return nil
	}
	m.endSession()
	if err := m.Boot.Stop(); err != nil {
		return err
	}
	return m.endRecording(cut)
}

// endRecording gives a machine that is off what it wrote, if that was recorded.
func (m *Machine) endRecording(cut time.Time) error {
	if m.recording == nil {
		return m.endAhead()
	}
	m.StoppedEarly = cut.IsZero() && m.recording.KeepUntil.IsZero() && m.Boot.RunsOS() && m.Boot.Facts().Outcome == ""
	m.Recorded, m.recording = m.recording, nil
	return m.VM.EndRecording(m.Recorded, cut)
}

// EndBoot switches the machine off, and reports what was seen of the last power-on.
func (m *Machine) EndBoot() error {
	err := m.PowerOff()
	m.ReportBoot()
	m.Boot = nil
	return err
}

// ReportBoot reports the last power-on, which must have ended, unless that has been done.
func (m *Machine) ReportBoot() {
	if m.Boot == nil || m.report == nil {
		return
	}
	report := m.Report()
	if m.group != nil {
		report.Machine, report.Began = m.VM.Name, m.Boot.Time(0)
		report.Duration = max(report.Duration, m.report.lastOn.Sub(report.Began))
	}
	report.Events, m.report = m.Boot.Events(), nil
	m.lab.tell(report)
}

// Close switches the machine off and drops what it wrote. It may be called more than once.
func (m *Machine) Close() error {
	if m.closed {
		return nil
	}
	m.closed = true
	m.leaveGroup()
	err := errors.Join(m.EndBoot(), m.VM.Close(), m.log.Flush())

	m.lab.mu.Lock()
	defer m.lab.mu.Unlock()
	m.tape.open--
	if store := m.origin.store; store != nil && !m.lab.Record {
		err = errors.Join(err, store.Close())
	}
	return err
}
