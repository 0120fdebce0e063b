package host

import (
	"os"

	"golang.org/x/sys/unix"
)

// MemoryFile returns a file with no name, whose pages are never written to a disk.
func (Host) MemoryFile() (*os.File, error) {
	fd, err := unix.MemfdCreate("guest", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("memfd_create", err)
	}
	return os.NewFile(uintptr(fd), "guest memory"), nil
}
