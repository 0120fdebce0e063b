package worker

import (
	"errors"
	"strings"
	"syscall"
	"unsafe"
)

// These are the system calls that act on a symbolic link itself, which package syscall lacks.

// cString returns text as the kernel takes it. The text has no NUL.
func cString(text string) unsafe.Pointer { return unsafe.Pointer(&append([]byte(text), 0)[0]) }

func setTime(path string, seconds int64) error {
	const noFollow = 0x100 // AT_SYMLINK_NOFOLLOW
	workingDir := -100     // AT_FDCWD
	times := [2]syscall.Timespec{{Sec: seconds}, {Sec: seconds}}
	_, _, errno := syscall.Syscall6(syscall.SYS_UTIMENSAT,
		uintptr(workingDir), uintptr(cString(path)), uintptr(unsafe.Pointer(&times)), noFollow, 0, 0)
	if errno != 0 {
		return errno
	}
	return nil
}

func setXattr(path, name, value string) error {
	_, _, errno := syscall.Syscall6(syscall.SYS_LSETXATTR,
		uintptr(cString(path)), uintptr(cString(name)), uintptr(cString(value)), uintptr(len(value)), 0, 0)
	if errno != 0 {
		return errno
	}
	return nil
}

// xattrBuffer has room for Linux's longest value, and for its longest list of names.
var xattrBuffer [64 << 10]byte

func getXattrs(path string) (map[string]string, error) {
	n, _, errno := syscall.Syscall(syscall.SYS_LLISTXATTR, uintptr(cString(path)), uintptr(unsafe.Pointer(&xattrBuffer)), uintptr(len(xattrBuffer)))
	if errors.Is(errno, syscall.ENOTSUP) || errno == 0 && n == 0 {
		return nil, nil
	}
	if errno != 0 {
		return nil, errno
	}
	xattrs := map[string]string{}
	for name := range strings.SplitSeq(string(xattrBuffer[:n-1]), "\x00") {
		n, _, errno := syscall.Syscall6(syscall.SYS_LGETXATTR,
			uintptr(cString(path)), uintptr(cString(name)), uintptr(unsafe.Pointer(&xattrBuffer)), uintptr(len(xattrBuffer)), 0, 0)
		if errno != 0 {
			return nil, errno
		}
		xattrs[name] = string(xattrBuffer[:n])
	}
	return xattrs, nil
}
