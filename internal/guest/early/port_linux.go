package early

import (
	"errors"
	"os"
	"syscall"
	"time"
)

// OpenPort opens the machine's virtio serial port. It polls, as the driver learns of its ports in the background.
func OpenPort() (*os.File, error) {
	for start := time.Now(); time.Since(start) < time.Minute; time.Sleep(time.Millisecond) {
		ports, _ := os.ReadDir("/sys/class/virtio-ports")
		for _, p := range ports {
			if fd, err := syscall.Open("/dev/"+p.Name(), syscall.O_RDWR|syscall.O_CLOEXEC, 0); err == nil {
				return os.NewFile(uintptr(fd), p.Name()), nil
			}
		}
	}
	return nil, errors.New("the machine has no virtio serial port")
}
