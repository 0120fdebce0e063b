package worker

import (
	"errors"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"

	"github.com/bootproof/bootproof/internal/guest/early"
)

// hostGone is set once no one waits for the commands.
var hostGone atomic.Bool

// runCommands returns the status of the first command that fails, or zero. No process is left when it returns.
func runCommands(host *conn, root string, commands []Command) (status int, err error) {
	syscall.Umask(0o022)
	skipFlushes()
	// A command that signals the first process must not end it. Ignoring would be inherited.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM)
	for _, c := range commands {
		status, err = runCommand(host, root, c)
		if status != 0 || err != nil {
			break
		}
	}
	return status, err
}

func runCommand(host *conn, root string, c Command) (int, error) {
	input, err := os.Open(root + "/dev/null")
	if err != nil {
		return 0, err
	}
	defer input.Close()
	output, theirs, err := os.Pipe()
	if err != nil {
		return 0, err
	}
	defer output.Close()

	pid, err := start(root, c, input, theirs)
	_ = theirs.Close() // nothing was written here
	if err != nil {
		return 0, err
	}
	if hostGone.Load() {
		signalAll()
	}
	passed := make(chan struct{})
	go func() {
		defer close(passed)
		passOutput(host, output)
	}()
	status := await(pid)
	killAll()
	<-passed
	return status, nil
}

func start(root string, c Command, input, output *os.File) (pid int, err error) {
	// A command of any user can then open /dev/stdout.
	if err := output.Chmod(0o666); err != nil {
		return 0, err
	}
	pid, err = syscall.ForkExec(c.Args[0], c.Args, &syscall.ProcAttr{
		Dir:   c.Dir,
		Env:   c.Env,
		Files: []uintptr{input.Fd(), output.Fd(), output.Fd()},
		Sys: &syscall.SysProcAttr{
			Chroot:     root,
			Setsid:     true,
			Credential: &syscall.Credential{Uid: c.UID, Gid: c.GID, Groups: c.Groups},
		},
	})
	return pid, early.Wrap("start "+c.Args[0], err)
}

func passOutput(host *conn, output *os.File) {
	buf := make([]byte, 16<<10)
	for {
		n, err := output.Read(buf)
		if err != nil {
			return
		}
		_ = host.send(Report{Output: buf[:n]}) // without a host, the command is about to be killed
	}
}

// await returns a process's exit status. It also reaps the orphans that end before it.
func await(pid int) int {
	for {
		var status syscall.WaitStatus
		ended, _ := syscall.Wait4(-1, &status, 0, nil) // it can only be interrupted
		switch {
		case ended != pid:
		case status.Signaled():
			return 128 + int(status.Signal())
		default:
			return status.ExitStatus()
		}
	}
}

// signalAll kills every other process of the sandbox. Main has made sure that this one is its first.
func signalAll() { _ = syscall.Kill(-1, syscall.SIGKILL) }

// killAll ends what a command has left running, and waits until it is gone.
func killAll() {
	for {
		signalAll()
		if _, err := syscall.Wait4(-1, nil, 0, nil); errors.Is(err, syscall.ECHILD) {
			return
		}
	}
}
