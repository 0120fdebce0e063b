package vm

import (
	"context"
	"errors"
	"io"
	"math"
	"os"
	"sync/atomic"
	"time"

	"github.com/bootproof/bootproof/internal/vm/console"
	"github.com/bootproof/bootproof/internal/vm/qemu"
)

var (
	// ErrOff comes from what needs a machine that runs.
	ErrOff = errors.New("the machine is switched off")
	// ErrSlowStart means that a deadline passed before the machine ran.
	ErrSlowStart = errors.New("time ran out before QEMU had started")
)

// A QEMUError is a fault of QEMU or of one of its helpers, and not of the guest.
type QEMUError struct{ Err error }

func (e *QEMUError) Error() string { return e.Err.Error() }

// Power says how to start a machine. The zero value starts it cold, with its console going only to the log.
type Power struct {
	// Console, unless nil, gets the serial output, and then the halt.
	Console *console.Stream
	// Tap, unless nil, gets all serial output before Console does, from another goroutine.
	Tap func([]byte)
	// From, unless nil, is the snapshot to go on from. The devices must be as they were when it was taken.
	From *Snapshot
	// Memory, unless nil, is the file in which a cold start keeps the guest's memory.
	Memory *os.File
	// WatchForOS has [Machine.OSSince] kept.
	WatchForOS bool
}

// A run is one QEMU process.
type run struct {
	launch   *Launch
	process  *qemu.Process
	terminal *Terminal
	// ended is closed when the process is gone and all its output has been passed on. reason is set by then.
	ended   chan struct{}
	reason  string
	osSince atomic.Pointer[time.Time]
}

// Start switches on a machine that is off. ctx bounds only the start.
func (m *Machine) Start(ctx context.Context, power Power) error {
	l, err := m.Plan(power)
	if err != nil {
		return err
	}
	process, err := qemu.Start(ctx, m.Host, m.program, &l.Command)
	if err != nil {
		return errors.Join(startError(err), l.release())
	}

	r := &run{launch: l, process: process, ended: make(chan struct{})}
	r.terminal = newTerminal(r, power.Console)
	m.run, m.lastRun = r, r
	m.lastProcess.Store(process)
	go r.pump(power, m.log)
	if power.From != nil && !power.From.OSSince.IsZero() {
		r.osSince.Store(&power.From.OSSince)
	} else if power.WatchForOS {
		go r.watchForOS()
	}

	for _, started := range l.started {
		if err := started(ctx, process); err != nil {
			return errors.Join(&QEMUError{err}, m.Stop())
		}
	}
	return nil
}

func startError(err error) error {
	switch {
	case errors.Is(err, context.Canceled):
		return err
	case errors.Is(err, context.DeadlineExceeded):
		return ErrSlowStart
	}
	return &QEMUError{err}
}

// Plan has each device attach itself, and returns the run that [Machine.Start] would begin.
func (m *Machine) Plan(power Power) (*Launch, error) {
	l := &Launch{Machine: m, Console: power.Console}
	l.Command = qemu.Command{Arch: m.Arch, KVM: m.kvm, CPUs: m.CPUs, Memory: m.MemorySize()}
	if err := m.chooseMemory(power); err != nil {
		return nil, err
	}
	if m.lastMemory != nil {
		l.KeepMemoryIn(m.lastMemory)
	}
	if from := power.From; from != nil {
		l.Resume = io.NewSectionReader(from.Rest, from.Offset, math.MaxInt64-from.Offset)
		l.ResumeInPlace = from.IsOwn
	}
	if m.Debugger != nil {
		l.Debug(m.Debugger)
	}
	for _, d := range m.devices {
		if err := d.Attach(l); err != nil {
			return nil, errors.Join(err, l.release())
		}
	}
	return l, nil
}

// OnStop has f called once the QEMU of a machine that is on is gone.
func (m *Machine) OnStop(f func() error) { m.run.launch.OnStop(f) }

// Running reports whether the power is on. It stays on until [Machine.Stop], even if the guest has halted.
func (m *Machine) Running() bool { return m.run != nil }

// Process returns the running QEMU, or nil.
func (m *Machine) Process() *qemu.Process {
	if m.run == nil {
		return nil
	}
	return m.run.process
}

// QEMUVersion returns that of the last QEMU that ran the machine, and whether any has.
func (m *Machine) QEMUVersion() (string, bool) {
	if process := m.lastProcess.Load(); process != nil {
		return process.Version(), true
	}
	return "", false
}

// Wait waits until a running machine halts, and returns why, as [qemu.Process.Wait] does.
func (m *Machine) Wait(ctx context.Context) (reason string, err error) {
	select {
	case <-m.run.ended:
		return m.run.reason, nil
	case <-ctx.Done():
		return "", ctx.Err()
	}
}

// Stop cuts the power, if it is on. What has reached the drives is kept. The error is that of a device.
func (m *Machine) Stop() error { return m.stop((*qemu.Process).Quit) }

// Kill is a quicker Stop, which may lose writes to the drives.
func (m *Machine) Kill() error { return m.stop((*qemu.Process).Kill) }

func (m *Machine) stop(end func(*qemu.Process)) error {
	r := m.run
	if r == nil {
		return nil
	}
	end(r.process)
	<-r.ended
	m.run = nil
	return r.launch.release()
}

// IsGuestsHalt reports whether the reason for a halt is the guest's own doing: a power-off, a reset or a stop for good.
func IsGuestsHalt(reason string) bool {
	return reason == qemu.GuestShutdown || reason == qemu.GuestReset || reason == qemu.GuestParked
}
