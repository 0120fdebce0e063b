package workload

import (
	"cmp"
	"errors"
	"os"
	"syscall"

	"github.com/bootproof/bootproof/internal/guest/channel"
	"github.com/bootproof/bootproof/internal/guest/early"
	"github.com/bootproof/bootproof/internal/rules/envelope"
)

// desktopSocket is abstract, so it does not depend on what the root has in /tmp.
const desktopSocket = "@/tmp/.X11-unix/X0"

// startDesktop returns once the X server takes clients. What the server prints goes to the console.
func startDesktop(env environment, size envelope.Display) error {
	if env.find("Xvfb") == "" {
		return errors.New("a desktop needs Xvfb in the guest's root; on Debian that is the package xvfb")
	}
	ready, announce, err := os.Pipe()
	if err != nil {
		return err
	}
	defer ready.Close()
	// GLX would load a compiler, which takes seconds under emulation.
	command := envelope.Quote("Xvfb", ":0", "-screen", "0", size.String()+"x24", "-displayfd", "3",
		"-nolisten", "tcp", "-nolisten", "unix", "-nolock", "-ac", "-noreset", "-extension", "GLX")
	_, err = env.start(command, []uintptr{0, 1, 2, announce.Fd()}, false)
	if err := cmp.Or(err, announce.Close()); err != nil {
		return err
	}
	// It writes the display's number and then a line break, and dies if it cannot.
	for b := []byte{0}; b[0] != '\n'; {
		if _, err := ready.Read(b); err != nil {
			return errors.New("the X server ended before it was ready")
		}
	}
	env["DISPLAY"] = ":0"
	return nil
}

func (s *stream) connect(socket string) error {
	fd, err := syscall.Socket(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC|syscall.SOCK_NONBLOCK, 0)
	if err == nil {
		s.in = os.NewFile(uintptr(fd), socket)
		s.outs, err = map[channel.Kind]*os.File{channel.Stdout: s.in}, syscall.Connect(fd, &syscall.SockaddrUnix{Name: socket})
	}
	return early.Wrap("connect to the X server", err)
}
