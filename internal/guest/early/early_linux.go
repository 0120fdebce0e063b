package early

import (
	"errors"
	"os"
	"strings"
	"syscall"
	"unsafe"
)

// Run mounts the kernel's filesystems and calls boot, which returns only if it fails. Run then says why.
func Run(boot func() error) {
	if os.Getpid() != 1 {
		Say("this program is the first process of an initramfs; it does nothing elsewhere")
		os.Exit(2)
	}
	err := mountKernel()
	if err == nil {
		err = boot()
	}
	_, _ = os.Stderr.WriteString(Fatal + strings.ReplaceAll(err.Error(), "\n", "; ") + "\n")
	DrainConsole()
}

// Say writes a line to the console.
func Say(message string) { _, _ = os.Stderr.WriteString(prefix + message + "\n") }

// DrainConsole waits for the UART, whose queue a panic or a power-off would cut off.
func DrainConsole() {
	const tcsbrk = 0x5409 // with a non-zero argument, tcdrain
	_, _, _ = syscall.Syscall(syscall.SYS_IOCTL, os.Stderr.Fd(), tcsbrk, 1)
}

// Wrap says what was being done when err, which may be nil, came.
func Wrap(what string, err error) error {
	if err == nil {
		return nil
	}
	return errors.New(what + ": " + err.Error())
}

// Exists reports whether a path does.
func Exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// Ioctl makes a request whose argument is a structure.
func Ioctl(fd, request uintptr, structure []byte) error {
	if _, _, errno := syscall.Syscall(syscall.SYS_IOCTL, fd, request, uintptr(unsafe.Pointer(unsafe.SliceData(structure)))); errno != 0 {
		return errno
	}
	return nil
}
