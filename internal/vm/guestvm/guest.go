// Package guestvm runs commands in a guest: a machine whose kernel boots straight into bootproof's own first process.
package guestvm

import (
	"cmp"
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/bootproof/bootproof/internal/guest/channel"
	"github.com/bootproof/bootproof/internal/guest/workload"
	"github.com/bootproof/bootproof/internal/rules/envelope"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/console"
	"github.com/bootproof/bootproof/internal/vm/device"
	"github.com/bootproof/bootproof/internal/vm/link"
	"github.com/bootproof/bootproof/internal/vm/screen"
	"github.com/bootproof/bootproof/internal/vm/x11"
)

// A Guest gives each command a power-on of its own. An agent is the exception: it stays on until [Guest.Stop].
// It is for one goroutine.
type Guest struct {
	// Ready is when it last finished booting.
	Ready time.Time
	// Stopped, unless nil, gets the console of each power-on that has ended.
	Stopped func(*console.Stream)
	// Typed is what steps have typed on the desktop since the power-on.
	Typed screen.Typed

	machine  *vm.Machine
	kernel   *device.DirectBoot
	workload *device.Workload
	channel  *device.Channel

	console *console.Stream // of the last power-on
	desktop *x11.Conn       // nil until it is needed

	// echo gets a copy of the console, if that carries the commands' output.
	echoMu sync.Mutex
	echo   io.Writer
}

// Of returns the guest that a machine is, or nil if it lacks a guest's devices.
func Of(m *vm.Machine) *Guest {
	g := &Guest{
		machine:  m,
		kernel:   vm.Find[*device.DirectBoot](m),
		workload: vm.Find[*device.Workload](m),
		channel:  vm.Find[*device.Channel](m),
		echo:     io.Discard,
	}
	if g.kernel == nil || g.workload == nil || g.channel == nil {
		return nil
	}
	return g
}

// IsAgent reports whether the guest has a desktop, and stays on between commands.
func (g *Guest) IsAgent() bool { return g.workload.Strategy == envelope.Agent }

// Captures reports whether the commands' output is kept off the console, and so out of the log.
func (g *Guest) Captures() bool { return g.workload.Capture }

// Console returns that of the last power-on.
func (g *Guest) Console() *console.Stream { return g.console }

// WillBoot reports whether the next command starts a power-on.
func (g *Guest) WillBoot() bool { return !g.IsAgent() || !g.machine.Running() }

// A Death is a guest that stopped, or ran out of time, while it was waited for.
type Death struct {
	// TimedOut is set if it was still running.
	TimedOut bool
	// Before is what had not happened yet, such as "the command had ended".
	Before string
	// Console is that of the power-on, which has been ended.
	Console *console.Stream
}

// BeforeReady is the Before of a guest that did not finish booting.
const BeforeReady = "it was ready"

func (d *Death) Error() string { return "the guest stopped before " + d.Before }

// fail switches the guest off after an error that came while it was waited for.
func (g *Guest) fail(err error, before string) error {
	if timedOut := errors.Is(err, context.DeadlineExceeded); timedOut || errors.Is(err, link.ErrGone) {
		err = &Death{TimedOut: timedOut, Before: before, Console: g.console}
	}
	return errors.Join(err, g.Stop())
}

// Stop switches the guest off, if it is on. The next command boots it again.
func (g *Guest) Stop() error {
	if !g.machine.Running() {
		return nil
	}
	g.desktop, g.Typed = nil, nil
	err := g.machine.Kill()
	if g.Stopped != nil {
		g.Stopped(g.console)
	}
	return err
}

// ensureUp boots the guest with a command in its envelope, unless it is on.
func (g *Guest) ensureUp(ctx context.Context, exec string) error {
	if g.machine.Running() {
		return nil
	}
	if err := g.boot(ctx, cmp.Or(exec, g.workload.Exec)); err != nil {
		return err
	}
	g.channel.Link.Wake()
	g.Ready = time.Now()

	if g.IsAgent() && g.workload.Exec != "" {
		log := &cappedWriter{w: g.machine.Log(), room: console.Capacity}
		if _, err := g.channel.Link.Open(ctx, channel.Start, channel.Size{}.Encode(), log, log); err != nil {
			return g.fail(err, "its desktop was up")
		}
	}
	return nil
}

// boot leaves the guest ready to be woken.
func (g *Guest) boot(ctx context.Context, exec string) error {
	if g.workload.Strategy == envelope.Snapshot && g.machine.Debugger != nil {
		g.workload.Strategy = envelope.OneShot // a snapshot that had to be taken first would be a second power-on
	}
	if g.workload.Strategy == envelope.Snapshot {
		return g.resume(ctx, exec)
	}

	run := device.WorkloadRun{Exec: exec}
	if g.kernel.Has(workload.VirtioFS) {
		run.Virtiofsd = g.machine.Host.Virtiofsd()
	}
	err := g.bootCold(ctx, run, vm.Power{})
	// Only trying tells whether the daemon can work here, as in a container it may not.
	if run.Virtiofsd.Program != "" && isQEMUs(err) {
		return g.bootCold(ctx, device.WorkloadRun{Exec: exec}, vm.Power{})
	}
	return err
}

// isQEMUs reports whether an error is a fault of QEMU's, and not of the guest's.
func isQEMUs(err error) bool {
	if death, ok := errors.AsType[*Death](err); ok {
		return !death.TimedOut && !vm.IsGuestsHalt(death.HaltReason())
	}
	return errors.As(err, new(*vm.QEMUError))
}

// HaltReason returns why QEMU ended, as the console's last event has it.
func (d *Death) HaltReason() string {
	events := d.Console.All()
	return events[len(events)-1].Text
}

func (g *Guest) bootCold(ctx context.Context, run device.WorkloadRun, power vm.Power) error {
	if err := g.powerOn(ctx, run, power); err != nil {
		return err
	}
	if err := g.channel.Link.AwaitReady(ctx); err != nil {
		return g.fail(err, BeforeReady)
	}
	return nil
}

func (g *Guest) powerOn(ctx context.Context, run device.WorkloadRun, power vm.Power) error {
	g.workload.Next = run
	g.console = console.NewStream()
	power.Console, power.Tap = g.console, g.copyConsole
	if err := g.machine.Start(ctx, power); err != nil {
		return err
	}
	go g.machine.Process().EndIfParked()
	return nil
}

// echoTo says where the console goes beside the log, if the commands' output is on it.
func (g *Guest) echoTo(w io.Writer) {
	g.echoMu.Lock()
	defer g.echoMu.Unlock()
	if !g.Captures() {
		g.echo = w
	}
}

func (g *Guest) copyConsole(p []byte) {
	g.echoMu.Lock()
	echo := g.echo
	g.echoMu.Unlock()
	_, _ = echo.Write(p) // the console has no command to tell of an error
}

// A cappedWriter drops all after its first bytes.
type cappedWriter struct {
	w    io.Writer
	room int
}

func (c *cappedWriter) Write(p []byte) (int, error) {
	if len(p) > c.room {
		c.room = 0
		return len(p), nil
	}
	c.room -= len(p)
	return c.w.Write(p)
}
