package pid1

import (
	"cmp"
	"errors"
	"os"
	"strings"
	"syscall"

	"github.com/bootproof/bootproof/internal/guest/early"
)

// mountFlags are the words of rootflags= that the kernel takes as flags, not as the filesystem's options.
var mountFlags = map[string]uintptr{
	"noatime": syscall.MS_NOATIME, "nodiratime": syscall.MS_NODIRATIME, "relatime": syscall.MS_RELATIME,
	"nodev": syscall.MS_NODEV, "nosuid": syscall.MS_NOSUID, "noexec": syscall.MS_NOEXEC, "defaults": 0,
}

func mountRoot(device string, p params) error {
	var flags uintptr
	if !p.writable {
		flags = syscall.MS_RDONLY
	}
	var options []string
	for option := range strings.SplitSeq(p.flags, ",") {
		if flag, ok := mountFlags[option]; ok {
			flags |= flag
		} else {
			options = append(options, option)
		}
	}
	types := diskFilesystems()
	if known := cmp.Or(p.fstype, probePath(device).fstype); known != "" {
		types = strings.Split(known, ",")
	}
	failure := errors.New(device + " holds no filesystem that the kernel knows")
	for _, fstype := range types {
		err := early.Mount(device, early.NewRoot, fstype, flags, strings.Join(options, ","))
		if errors.Is(err, syscall.EACCES) || errors.Is(err, syscall.EROFS) { // a read-only device, as the kernel would take it
			err = early.Mount(device, early.NewRoot, fstype, flags|syscall.MS_RDONLY, strings.Join(options, ","))
		}
		switch {
		case err == nil:
			return nil
		case errors.Is(err, syscall.ENODEV):
			failure = errors.New("the kernel has no driver for " + fstype + " on " + device + "; add it to the initramfs's modules")
		default:
			failure = early.Wrap("mount "+device+" as "+fstype, err)
		}
	}
	return failure
}

func diskFilesystems() []string {
	var types []string
	list, _ := os.ReadFile("/proc/filesystems")
	for line := range strings.Lines(string(list)) {
		if !strings.HasPrefix(line, "nodev") {
			types = append(types, strings.TrimSpace(line))
		}
	}
	return types
}
