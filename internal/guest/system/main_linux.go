package system

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/guest/early"
	"github.com/bootproof/bootproof/internal/rules/product"
)

// A machine is the one that this program runs on.
type machine struct {
	// The Release is the one that this program belongs to.
	*product.Release
	product.Boot
	*console
	drivers drivers
}

// Main does not return.
func Main() {
	if os.Getpid() == 1 {
		early.Run(firstProcess)
		os.Exit(1)
	}
	m, err := newMachine()
	if err == nil {
		err = m.command(os.Args[1:])
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "error:", err)
		os.Exit(1)
	}
	os.Exit(0)
}

func newMachine() (*machine, error) {
	r, _, err := readRelease(product.InfoPath)
	if err != nil {
		return nil, err
	}
	cmdline, err := os.ReadFile("/proc/cmdline")
	return &machine{Release: r, Boot: r.ParseBoot(string(cmdline)), console: openConsole()}, err
}

func firstProcess() error {
	m, err := newMachine()
	if err != nil {
		return err
	}
	m.drivers = readDrivers()
	switch m.Mode {
	case product.Install:
		return m.install()
	case product.Normal, product.Fallback:
		return m.boot()
	case product.Recovery:
		return m.recover(m.whyChosen(), nil)
	}
	return errors.New("the kernel command line has no " + m.ID() + ".mode")
}

// halt restarts the machine or switches it off, with its filesystems clean.
func (m *machine) halt(command int) error {
	for _, dir := range []string{m.Data() + "/vm", m.Data(), product.System, product.XBOOTLDR, product.ESP, stickDir} {
		_ = unix.Unmount(dir, 0) // it may not be mounted
	}
	unix.Sync()
	m.drain()
	return unix.Reboot(command)
}

func (m *machine) command(args []string) error {
	if m.Mode != product.Normal && m.Mode != product.Fallback {
		return errors.New("this is not a boot of " + m.Name)
	}
	// Two commands at once could undo each other's steps.
	if lock, err := os.Open(product.System); err == nil {
		defer lock.Close()
		_ = unix.Flock(int(lock.Fd()), unix.LOCK_EX)
	}
	switch command := append(args, "")[0]; {
	case command == "ready" && len(args) == 1:
		return m.ready()
	case command == "update" && len(args) <= 2:
		return m.update(append(args, "")[1])
	case command == "status" && len(args) == 1:
		_, err := fmt.Printf("running %s\n%s\n", m.Version, m.status())
		return err
	}
	return fmt.Errorf("usage: %sctl ready | status | update [FOLDER|IMAGE|DEVICE]", m.ID())
}
