// Package qemu runs QEMU: its command line, its process and its monitor. It knows no device but the serial port.
package qemu

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/bytesize"
)

// The descriptors that QEMU inherits. Those of the devices follow.
const (
	serialFD = 3 + iota
	monitorFD
	firstDeviceFD
)

// A Command describes one run of QEMU. Devices add their arguments, descriptors and helpers to it.
type Command struct {
	Arch arch.Arch
	KVM  bool
	CPUs int
	// Memory is the size of the guest's memory, in bytes.
	Memory int64
	// Resume, unless nil, is what [Process.Save] wrote. The machine goes on from there, and leaves its memory's file as it is.
	Resume io.Reader
	// ResumeInPlace has it go on in that file after all, as after a cold start.
	ResumeInPlace bool

	// memoryPath is the file that holds the guest's memory. Without one, memory is shared only if sharesMemory is set.
	memoryPath   string
	sharesMemory bool
	debugger     *Debugger

	machineOptions []string
	args           []string
	helpers        []Helper
	// files are what QEMU inherits, and given are those of them that this process must close.
	files, given []*os.File
}

// Add appends arguments. Text from users must go through [Quote].
func (c *Command) Add(args ...string) { c.args = append(c.args, args...) }

// AddMachineOptions appends to the value of -machine.
func (c *Command) AddMachineOptions(options ...string) {
	c.machineOptions = append(c.machineOptions, options...)
}

// Quote protects a value in a list of options.
func Quote(value string) string { return strings.ReplaceAll(value, ",", ",,") }

// Lend has QEMU inherit a file that stays open here, and returns its descriptor there.
func (c *Command) Lend(f *os.File) int {
	c.files = append(c.files, f)
	return firstDeviceFD + len(c.files) - 1
}

// Give is [Command.Lend] for a file of which QEMU must have the only copy, such as its end of a socket.
func (c *Command) Give(f *os.File) int {
	c.given = append(c.given, f)
	return c.Lend(f)
}

// Path lends a file, and returns the path by which QEMU reaches it. The file need not have a name.
func (c *Command) Path(f *os.File) string { return fmt.Sprint("/dev/fd/", c.Lend(f)) }

// Close closes this process's copies of what was given to QEMU and its helpers. Call it once they have started, or never will.
func (c *Command) Close() {
	for _, f := range c.given {
		_ = f.Close() // it was never used here
	}
	c.given = nil
}

// KeepMemoryIn puts the guest's memory in a file of at least that size.
func (c *Command) KeepMemoryIn(f *os.File) { c.memoryPath = c.Path(f) }

// ShareMemory lets helpers map the guest's memory.
func (c *Command) ShareMemory() { c.sharesMemory = true }

// Args returns the command line. The machine starts paused, so that no event
// is missed, and QEMU exits on a reset, so that nothing runs after one unseen.
func (c *Command) Args() []string {
	args := []string{
		"-nodefaults", "-no-user-config", "-display", "none", "-S", "-no-reboot",
		"-machine", c.machine(),
		"-object", c.memory(),
		"-cpu", c.cpu(),
		"-smp", fmt.Sprint(c.CPUs),
		"-m", fmt.Sprintf("%dM", bytesize.CeilDiv(c.Memory, bytesize.MiB)),
		"-chardev", fmt.Sprint("socket,id=serial,fd=", serialFD), "-serial", "chardev:serial",
		"-chardev", fmt.Sprint("socket,id=qmp,server=on,wait=off,fd=", monitorFD), "-qmp", "chardev:qmp",
	}
	if c.KVM {
		args = append(args, "-accel", "kvm") // QEMU goes on to the next if this one fails
	}
	args = append(args, "-accel", "tcg")
	if c.Resume != nil {
		args = append(args, "-incoming", "defer")
	}
	return append(args, c.args...)
}

func (c *Command) machine() string {
	board := "q35"
	if c.Arch == arch.ARM64 {
		board = "virt,gic-version=max"
	}
	return strings.Join(slices.Concat([]string{board, "memory-backend=ram"}, c.machineOptions), ",")
}

func (c *Command) memory() string {
	options := fmt.Sprint(",id=ram,size=", c.Memory)
	switch {
	case c.memoryPath != "" && c.Resume != nil && !c.ResumeInPlace:
		return "memory-backend-file" + options + ",share=off,mem-path=" + c.memoryPath
	case c.memoryPath != "":
		return "memory-backend-file" + options + ",share=on,mem-path=" + c.memoryPath
	case c.sharesMemory:
		return "memory-backend-memfd" + options + ",share=on"
	}
	return "memory-backend-ram" + options
}

func (c *Command) cpu() string {
	if c.Arch == arch.ARM64 && !c.KVM {
		return "cortex-a72" // emulating the pointer authentication of "max" takes minutes
	}
	return "max"
}
