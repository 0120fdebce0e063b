package qemu

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bootproof/bootproof/internal/host"
)

// Why a machine stopped, in the words of QMP's SHUTDOWN event.
const (
	GuestShutdown = "guest-shutdown"
	GuestReset    = "guest-reset"
)

// GuestParked is why [Process.EndIfParked] ends a machine.
const GuestParked = "guest-parked"

// quitGrace is how long QEMU gets to write out its images before it is killed.
const quitGrace = 5 * time.Second

// A Process is a running QEMU. It cannot outlive this program.
type Process struct {
	// Serial is the guest's first serial port. It reads EOF once QEMU is gone.
	// The caller closes it.
	Serial net.Conn

	cmd     *exec.Cmd
	group   *group
	monitor *monitor
	stderr  headWriter
	stall   atomic.Pointer[string]
	// paused is held while the machine is being saved on its way, which no one is to take for a stop.
	paused sync.Mutex

	helpers []*exec.Cmd

	exited chan struct{}
}

// Start starts QEMU and sets the machine running, unless that is for a debugger to do. ctx bounds only the start.
func Start(ctx context.Context, h host.Host, program string, c *Command) (*Process, error) {
	p := &Process{cmd: exec.Command(program, c.Args()...), exited: make(chan struct{})}
	p.cmd.Env, p.cmd.Stderr, p.cmd.WaitDelay = h.Environ(), &p.stderr, 100*time.Millisecond
	if err := p.spawn(h, c); err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, p.Kill)()
	err := p.monitor.connect(c.debugger, p.endIfStalled)
	if err == nil && c.Resume != nil {
		err = p.resume(c.Resume)
	}
	if err == nil && c.debugger == nil {
		_, err = p.monitor.run(`{"execute":"cont"}`)
	}
	if err != nil {
		// A QEMU that has closed its monitor is exiting, and says why if given a moment.
		select {
		case <-p.exited:
		case <-time.After(time.Second):
		}
		p.Kill()
		defer p.abandon()
		return nil, cmp.Or(ctx.Err(), errors.New(p.Wait()))
	}
	return p, nil
}

// spawn connects everything by inherited descriptors, which no other user can reach and no path can break.
func (p *Process) spawn(h host.Host, c *Command) (err error) {
	defer c.Close()
	defer func() {
		if err != nil {
			p.abandon()
		}
	}()

	var serial, monitor *os.File
	if p.Serial, serial, err = Connection(); err != nil {
		return err
	}
	defer serial.Close()
	if p.monitor, monitor, err = newMonitor(h); err != nil {
		return err
	}
	defer monitor.Close()
	p.cmd.ExtraFiles = append([]*os.File{serial, monitor}, c.files...)

	if p.group, err = startGroup(); err != nil {
		return err
	}
	p.cmd.SysProcAttr = p.group.member()
	dieWithParent(p.cmd.SysProcAttr)

	started := make(chan error)
	go p.run(c.helpers, started)
	return <-started
}

// run starts QEMU and its helpers, reports how that went, and stays until they are gone.
func (p *Process) run(helpers []Helper, started chan<- error) {
	// The parent-death signal comes when the thread that forked ends, so this one stays until QEMU has.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()

	if err := p.cmd.Start(); err != nil {
		p.group.end()
		started <- err
		return
	}
	var err error
	for _, helper := range helpers {
		if err = p.startHelper(helper); err != nil {
			p.Kill()
			break
		}
	}
	started <- err

	_ = p.cmd.Wait() // ProcessState has the result
	p.group.end()
	for _, helper := range p.helpers {
		_ = helper.Wait() // it has just been killed
	}
	close(p.exited)
}

// abandon releases what a failed start made.
func (p *Process) abandon() {
	if p.Serial != nil {
		_ = p.Serial.Close()
	}
	if p.monitor != nil {
		p.monitor.close()
	}
}

// Kill ends QEMU at once. It may be called at any time, and more than once.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill()
	p.group.kill()
}

// Quit cuts the machine's power. What the guest wrote to its disks is kept.
func (p *Process) Quit() {
	timer := time.AfterFunc(quitGrace, p.Kill)
	defer timer.Stop()
	_, _ = p.monitor.run(`{"execute":"quit"}`) // QEMU may be gone before it answers
	<-p.exited
}

// Wait returns when QEMU is gone, with why: GuestShutdown, GuestReset, or a description of anything else.
func (p *Process) Wait() string {
	<-p.exited
	reason := p.monitor.shutdownReason()
	if reason == GuestShutdown || reason == GuestReset {
		return reason
	}
	if why := p.stall.Load(); why != nil {
		return *why
	}
	said := string(p.stderr)
	for _, helper := range p.helpers {
		said += string(*helper.Stderr.(*headWriter))
	}
	return strings.TrimSuffix(fmt.Sprintf("QEMU ended (%v): %s", p.cmd.ProcessState, strings.TrimSpace(said)), ": ")
}

// A headWriter keeps the start of what is written to it.
type headWriter []byte

func (w *headWriter) Write(p []byte) (int, error) {
	const limit = 4 << 10
	*w = append(*w, p[:min(len(p), limit-len(*w))]...)
	return len(p), nil
}
