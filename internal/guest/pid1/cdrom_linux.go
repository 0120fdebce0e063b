package pid1

import (
	"errors"
	"os"
	"strconv"
	"syscall"

	"github.com/bootproof/bootproof/internal/guest/early"
)

// Linux looks for no partitions on a CD. So one that holds a disk image is attached to a loop device, where it does.

// isPartitioned reports whether a CD starts with a GPT's or an MBR's sector.
func isPartitioned(cd *os.File) bool { return string(readAt(cd, 510, 2)) == "\x55\xaa" }

// attachLoop uses the requests and the structure of linux/loop.h.
func attachLoop(cd *os.File) error {
	const (
		getFree, configure       = 0x4C82, 0x4C0A
		configSize, flagsOffset  = 304, 8 + 52
		readOnly, scanPartitions = 1, 8
	)
	control, err := os.Open("/dev/loop-control")
	if err != nil {
		return errors.New(`add "loop" to the initramfs's modules`)
	}
	defer control.Close()
	number, _, errno := syscall.Syscall(syscall.SYS_IOCTL, control.Fd(), getFree, 0)
	if errno != 0 {
		return errno
	}
	loop, err := os.Open("/dev/loop" + strconv.Itoa(int(number)))
	if err != nil {
		return err
	}
	defer loop.Close()
	config := make([]byte, configSize)
	le.PutUint32(config, uint32(cd.Fd()))
	le.PutUint32(config[4:], 512)
	le.PutUint32(config[flagsOffset:], readOnly|scanPartitions)
	return early.Ioctl(loop.Fd(), configure, config)
}
