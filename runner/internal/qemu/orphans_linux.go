package qemu

import (
	"errors"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// childAttributes gives QEMU its own process group, so that Ctrl-C reaches this program alone.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}

// armLifeline has the kernel kill a process group once the pipe that it
// inherited loses its writer, however this program ends. The parent-death
// signal alone would miss the real QEMU behind a wrapper script.
func armLifeline(readEnd *os.File, group int) error {
	for _, setting := range [][2]int{{unix.F_SETOWN, -group}, {unix.F_SETSIG, int(unix.SIGKILL)}, {unix.F_SETFL, unix.O_ASYNC}} {
		if _, err := unix.FcntlInt(readEnd.Fd(), setting[0], setting[1]); err != nil && !errors.Is(err, unix.ESRCH) {
			return os.NewSyscallError("fcntl", err)
		}
	}
	return nil
}
