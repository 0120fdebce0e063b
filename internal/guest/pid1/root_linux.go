package pid1

import (
	"cmp"
	"errors"
	"os"
	"strings"
	"syscall"
)

const newRoot = "/sysroot"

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
		err := mount(device, newRoot, fstype, flags, strings.Join(options, ","))
		if errors.Is(err, syscall.EACCES) || errors.Is(err, syscall.EROFS) { // a read-only device, as the kernel would take it
			err = mount(device, newRoot, fstype, flags|syscall.MS_RDONLY, strings.Join(options, ","))
		}
		switch {
		case err == nil:
			return nil
		case errors.Is(err, syscall.ENODEV):
			failure = errors.New("the kernel has no driver for " + fstype + " on " + device + "; add it to the initramfs's modules")
		default:
			failure = wrap("mount "+device+" as "+fstype, err)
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

// switchRoot makes newRoot the root, with the kernel's filesystems wherever it has a place for them.
func switchRoot() error {
	for _, m := range kernelMounts {
		if syscall.Mount(m.dir, newRoot+m.dir, "", syscall.MS_MOVE, "") != nil {
			if err := syscall.Unmount(m.dir, syscall.MNT_DETACH); err != nil {
				return err
			}
		}
	}
	freeInitramfs()
	if err := os.Chdir(newRoot); err != nil {
		return err
	}
	if err := syscall.Mount(".", "/", "", syscall.MS_MOVE, ""); err != nil {
		return err
	}
	if err := syscall.Chroot("."); err != nil {
		return err
	}
	return os.Chdir("/")
}

// freeInitramfs gives its memory back. It deletes nothing unless / really is in memory.
func freeInitramfs() {
	const ramfs, tmpfs = 0x858458F6, 0x01021994
	var info syscall.Statfs_t
	if syscall.Statfs("/", &info) != nil || uint32(info.Type) != ramfs && uint32(info.Type) != tmpfs {
		return
	}
	entries, _ := os.ReadDir("/")
	for _, e := range entries {
		if path := "/" + e.Name(); path != newRoot {
			_ = os.RemoveAll(path) // what stays costs only memory
		}
	}
}
