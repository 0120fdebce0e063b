package worker

import (
	"io"
	"os"
	"strconv"
	"syscall"

	"github.com/bootproof/bootproof/internal/guest/early"
)

// serveInNamespaces does a job in a folder of the host, and leaves that empty.
func serveInNamespaces(dir string) {
	for _, fd := range []int{HostFD, DataFD, ProgramFD} {
		syscall.CloseOnExec(fd)
	}
	host := newConn(os.NewFile(HostFD, "host"))
	if err := closeInherited(); err != nil {
		host.end(0, early.Wrap("close the host's files", err))
		return
	}
	if err := enterFolder(dir); err != nil {
		host.end(0, err)
		return
	}
	host.end(workInFolder(host))
	// No one but this namespace's root may be able to remove these files.
	_ = syscall.Unmount("."+rootDir, syscall.MNT_DETACH)
	_ = os.Remove("." + rootDir)
	_ = os.RemoveAll("." + TreeDir)
}

// closeInherited closes the descriptors that the builder's caller left open, such as a shell's or make's.
// A command could reach the host through them. The worker's own are those that close on exec.
func closeInherited() error {
	entries, err := os.ReadDir("/proc/self/fd")
	if err != nil {
		return err
	}
	for _, e := range entries {
		fd, err := strconv.Atoi(e.Name())
		if err != nil || fd <= syscall.Stderr {
			continue
		}
		flags, _, errno := syscall.Syscall(syscall.SYS_FCNTL, uintptr(fd), syscall.F_GETFD, 0)
		if errno == 0 && flags&syscall.FD_CLOEXEC == 0 {
			_ = syscall.Close(fd) // it is gone even after an error
		}
	}
	return nil
}

// enterFolder goes into the folder as the host's user, who can reach it, and then becomes the namespace's root.
func enterFolder(dir string) error {
	// The host sends one byte once it has mapped the ids.
	if n, _ := syscall.Read(HostFD, make([]byte, 1)); n != 1 {
		return io.ErrUnexpectedEOF
	}
	if err := syscall.Mount("", "/", "", syscall.MS_REC|syscall.MS_PRIVATE, ""); err != nil {
		return early.Wrap("make the mounts private", err)
	}
	// Only a mount can become the root.
	if err := syscall.Mount(dir, dir, "", syscall.MS_BIND, ""); err != nil {
		return early.Wrap("mount "+dir, err)
	}
	if err := os.Chdir(dir); err != nil {
		return err
	}
	return early.Wrap("become root", becomeRoot())
}

func becomeRoot() error {
	if err := syscall.Setgroups(nil); err != nil {
		return err
	}
	if err := syscall.Setgid(0); err != nil {
		return err
	}
	return syscall.Setuid(0)
}

func workInFolder(host *conn) (status int, err error) {
	job, err := host.awaitJob()
	if err != nil {
		return 0, err
	}
	planted, err := plant(host, "."+TreeDir)
	if err != nil {
		return 0, early.Wrap("write the tree", err)
	}
	if err := mountRoot(".", job); err != nil {
		return 0, err
	}
	if err := leaveHost(job); err != nil {
		return 0, err
	}

	go killWithoutHost(host)
	status, err = runCommands(host, rootDir, job.Commands)
	if status != 0 || err != nil {
		return status, err
	}
	return 0, early.Wrap("read the tree back", planted.report(host, job.Lent))
}

// leaveHost makes the working folder the root, so that no path leads to the host's files any more.
func leaveHost(job Job) error {
	if err := syscall.PivotRoot(".", "."); err != nil {
		return early.Wrap("change the root", err)
	}
	if err := syscall.Unmount(".", syscall.MNT_DETACH); err != nil {
		return early.Wrap("let go of the host's files", err)
	}
	if job.Network {
		return nil
	}
	return early.Wrap("bring up the loopback device", early.StartNetwork(false))
}

// killWithoutHost ends the commands once the host has gone or given up. The worker then clears up as after any failure.
func killWithoutHost(host *conn) {
	_, _ = io.Copy(io.Discard, host.in)
	hostGone.Store(true)
	signalAll()
}
