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
	"syscall"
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

	cmd      *exec.Cmd
	lifeline *os.File
	monitor  *monitor
	stderr   headWriter

	tpm       *exec.Cmd // may be nil
	tpmStderr headWriter

	exited chan struct{}
}

// Start starts QEMU and sets the machine running. ctx bounds only the start.
func Start(ctx context.Context, h host.Host, program string, c *Config) (*Process, error) {
	p := &Process{cmd: exec.Command(program, c.Args()...), exited: make(chan struct{})}
	p.cmd.Env, p.cmd.Stderr, p.cmd.WaitDelay = h.Environ(), &p.stderr, 100*time.Millisecond
	if err := p.spawn(h, c); err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, p.kill)()
	err := p.monitor.connect()
	if err == nil {
		_, err = p.monitor.run(`{"execute":"cont"}`)
	}
	if err != nil {
		// A QEMU that has closed its monitor is exiting, and says why if given a moment.
		select {
		case <-p.exited:
		case <-time.After(time.Second):
		}
		p.kill()
		return nil, errors.Join(cmp.Or(ctx.Err(), errors.New(p.Wait())), p.Serial.Close())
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
	var serial, tpmControl *os.File
	if serial, theirs[0], err = socketPair(); err != nil {
		return err
	}
	defer serial.Close()
	if p.Serial, err = net.FileConn(serial); err != nil {
		return err
	}
	if tpmControl, theirs[tpmFD-serialFD], err = socketPair(); err != nil {
		return err
	}
	defer tpmControl.Close()
	if p.monitor, theirs[monitorFD-serialFD], err = newMonitor(h); err != nil {
		return err
	}
	if theirs[lifelineFD-serialFD], p.lifeline, err = os.Pipe(); err != nil {
		return err
	}
	p.cmd.ExtraFiles = append(theirs[:], c.Files...)
	p.cmd.SysProcAttr = childAttributes()

	started := make(chan error)
	go func() {
		// The parent-death signal comes when the thread that forked ends, so this one stays until QEMU has.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		if err := p.cmd.Start(); err != nil {
			started <- err
			return
		}
		lifeline := theirs[lifelineFD-serialFD]
		err := armLifeline(lifeline, p.cmd.Process.Pid)
		if err == nil && c.TPM != nil {
			err = p.startTPM(c.TPM, tpmControl, lifeline)
		}
		if started <- err; err != nil {
			p.kill()
		}
		_ = p.cmd.Wait() // ProcessState has the result
		if _ = p.lifeline.Close(); p.tpm != nil {
			_ = p.tpm.Wait() // it has just been killed
		}
		close(p.exited)
	}()
	return <-started
}

// abandon releases what a failed spawn made.
func (p *Process) abandon() {
	if p.Serial != nil {
		_ = p.Serial.Close()
	}
	if p.monitor != nil {
		p.monitor.close()
	}
	_ = p.lifeline.Close()
}

func socketPair() (ours, theirs *os.File, err error) {
	syscall.ForkLock.RLock()
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err == nil {
		syscall.CloseOnExec(fds[0])
		syscall.CloseOnExec(fds[1])
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	return os.NewFile(uintptr(fds[0]), "socket"), os.NewFile(uintptr(fds[1]), "socket"), nil
}

// kill may be called at any time, and more than once.
func (p *Process) kill() {
	_ = p.cmd.Process.Kill()
	_ = p.lifeline.Close()
}

// Quit cuts the machine's power. What the guest wrote to its disks is kept.
func (p *Process) Quit() {
	timer := time.AfterFunc(quitGrace, p.kill)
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
	return strings.TrimSuffix(fmt.Sprintf("QEMU ended (%v): %s", p.cmd.ProcessState, strings.TrimSpace(string(p.stderr)+string(p.tpmStderr))), ": ")
}

// A headWriter keeps the start of what is written to it.
type headWriter []byte

func (w *headWriter) Write(p []byte) (int, error) {
	const limit = 4 << 10
	*w = append(*w, p[:min(len(p), limit-len(*w))]...)
	return len(p), nil
}
