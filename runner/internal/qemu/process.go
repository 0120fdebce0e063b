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
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/bootproof/bootproof/internal/host"
)

// Why a machine stopped, in the words of QMP's SHUTDOWN event.
const (
	GuestShutdown = "guest-shutdown"
	GuestReset    = "guest-reset"
)

// quitGrace is how long QEMU gets to write out its images before it is killed.
const quitGrace = 5 * time.Second

// A Process is a running QEMU. It cannot outlive this program.
type Process struct {
	// Serial is the guest's first serial port. It reads EOF once QEMU is gone.
	// The caller closes it.
	Serial net.Conn
	// Cable is nil unless the machine has a CableMAC. The caller closes that too.
	Cable net.Conn

	cmd     *exec.Cmd
	group   *group
	screen  *os.File // where QEMU puts a screenshot; nil without a display
	monitor *monitor
	stderr  headWriter
	stall   atomic.Pointer[string]

	drives  []Drive
	helpers []*exec.Cmd

	exited chan struct{}
}

// Start starts QEMU and sets the machine running, unless that is for a debugger to do. ctx bounds only the start.
func Start(ctx context.Context, h host.Host, program string, c *Config) (*Process, error) {
	p := &Process{cmd: exec.Command(program, c.Args()...), drives: c.Drives, exited: make(chan struct{})}
	p.cmd.Env, p.cmd.Stderr, p.cmd.WaitDelay = h.Environ(), &p.stderr, 100*time.Millisecond
	if err := p.spawn(h, c); err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, p.Kill)()
	err := p.monitor.connect(c.Debugger, p.endIfStalled)
	if err == nil && c.Resume != nil {
		err = p.resume(c.Resume)
	}
	if err == nil && c.Debugger == nil {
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
func (p *Process) spawn(h host.Host, c *Config) (err error) {
	var theirs [firstFileFD - serialFD]*os.File
	defer func() {
		for _, f := range theirs {
			_ = f.Close() // QEMU has its own copies; nil if never made
		}
		if err != nil {
			p.abandon()
		}
	}()
	if p.Serial, theirs[0], err = Connection(); err != nil {
		return err
	}
	if c.CableMAC != nil {
		if p.Cable, theirs[cableFD-serialFD], err = Connection(); err != nil {
			return err
		}
	}
	var tpmControl *os.File
	if tpmControl, theirs[tpmFD-serialFD], err = SocketPair(); err != nil {
		return err
	}
	helpers := append(c.TPM.helpers(tpmControl), c.Helpers...)
	defer func() {
		for _, helper := range append(helpers, Helper{Socket: tpmControl}) {
			_ = helper.Socket.Close() // or QEMU would wait for one that has died
		}
	}()
	if p.monitor, theirs[monitorFD-serialFD], err = newMonitor(h); err != nil {
		return err
	}
	p.cmd.ExtraFiles = append(slices.Clone(theirs[:]), c.Files...)
	if c.Debugger != nil {
		p.cmd.ExtraFiles[debuggerFD-serialFD] = c.Debugger.Listener
	}
	if c.Display {
		if p.screen, err = h.TempFile(); err != nil {
			return err
		}
		p.cmd.ExtraFiles[screenFD-serialFD] = p.screen
	}
	if p.group, err = startGroup(); err != nil {
		return err
	}
	p.cmd.SysProcAttr = p.group.member()
	dieWithParent(p.cmd.SysProcAttr)

	started := make(chan error)
	go func() {
		// The parent-death signal comes when the thread that forked ends, so this one stays until QEMU has.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := p.cmd.Start()
		if err != nil {
			p.group.end()
			started <- err
			return
		}
		for _, helper := range helpers {
			if err == nil {
				err = p.startHelper(helper)
			}
		}
		if started <- err; err != nil {
			p.Kill()
		}
		_ = p.cmd.Wait() // ProcessState has the result
		p.group.end()
		_ = p.screen.Close()
		for _, helper := range p.helpers {
			_ = helper.Wait() // it has just been killed
		}
		close(p.exited)
	}()
	return <-started
}

// abandon releases what a failed start made.
func (p *Process) abandon() {
	for _, conn := range []net.Conn{p.Serial, p.Cable} {
		if conn != nil {
			_ = conn.Close()
		}
	}
	if p.monitor != nil {
		p.monitor.close()
	}
	_ = p.screen.Close()
}

// Kill ends QEMU at once. It may be called at any time, and more than once.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill()
	_ = p.group.lifeline.Close()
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
