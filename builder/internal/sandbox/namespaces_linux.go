package sandbox

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/guest/worker"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/internal/vm/qemu"
)

// startWorker starts the worker in new namespaces. Once conn is closed, wait returns when it has cleared up.
func (n *Namespaces) startWorker(parent string, network bool, data *os.File) (conn net.Conn, wait func(), err error) {
	dir, err := makeWorkDir(parent)
	if err != nil {
		return nil, nil, err
	}
	program, err := inMemory(n.worker)
	if err != nil {
		return nil, nil, err
	}
	defer program.Close()
	conn, theirs, err := qemu.Connection()
	if err != nil {
		return nil, nil, err
	}
	defer theirs.Close()

	cmd := &exec.Cmd{
		Path:        fmt.Sprint("/proc/self/fd/", worker.ProgramFD),
		Args:        []string{"bootproof-worker", worker.NamespaceFlag, dir},
		Env:         []string{},
		ExtraFiles:  []*os.File{theirs, data, program},
		SysProcAttr: isolation(network),
	}
	if err := cmd.Start(); err != nil {
		return nil, nil, errors.Join(fmt.Errorf("make a user namespace: %w", errors.Unwrap(err)), conn.Close())
	}
	wait = func() { _ = cmd.Wait() } // its reports say how it went

	err = n.ids.apply(cmd.Process.Pid)
	if err == nil {
		_, err = conn.Write([]byte{0})
	}
	if err != nil {
		_ = conn.Close() // nothing was sent
		wait()
		return nil, nil, err
	}
	return conn, wait, nil
}

func isolation(network bool) *syscall.SysProcAttr {
	attr := &syscall.SysProcAttr{
		Cloneflags: unix.CLONE_NEWUSER | unix.CLONE_NEWNS | unix.CLONE_NEWPID | unix.CLONE_NEWUTS | unix.CLONE_NEWIPC | unix.CLONE_NEWCGROUP,
		Setsid:     true,
	}
	if !network {
		attr.Cloneflags |= unix.CLONE_NEWNET
	}
	// The worker starts before its ids are mapped, and so not as root. These keep its powers in the namespace until then.
	for capability := range uintptr(unix.CAP_SETFCAP + 1) {
		attr.AmbientCaps = append(attr.AmbientCaps, capability)
	}
	return attr
}

// makeWorkDir makes a folder that the namespace's root can write to. Its parent keeps all others out.
func makeWorkDir(parent string) (string, error) {
	dir := filepath.Join(parent, "sandbox")
	if err := os.Mkdir(dir, 0o700); err != nil {
		return "", err
	}
	// The tree must inherit no ACL, and by the new mode, no group.
	_ = unix.Removexattr(dir, "system.posix_acl_default") // there seldom is one
	_ = unix.Removexattr(dir, "system.posix_acl_access")
	return dir, os.Chmod(dir, 0o777)
}

// inMemory returns a program as a file that any user can start, wherever the cache is mounted.
func inMemory(program tree.Content) (*os.File, error) {
	fd, err := unix.MemfdCreate("worker", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	writable := os.NewFile(uintptr(fd), "worker")
	defer writable.Close()
	if _, err := io.Copy(writable, tree.NewReader(program)); err != nil {
		return nil, err
	}
	return os.Open(fmt.Sprint("/proc/self/fd/", fd))
}
