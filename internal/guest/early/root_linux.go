package early

import (
	"cmp"
	"os"
	"syscall"
)

// NewRoot is where the root filesystem is mounted before it becomes the root.
const NewRoot = "/newroot"

// KernelMounts are the kernel's own filesystems.
var KernelMounts = []struct{ Type, Dir string }{{"devtmpfs", "/dev"}, {"proc", "/proc"}, {"sysfs", "/sys"}}

func mountKernel() (err error) {
	for _, m := range KernelMounts {
		err = cmp.Or(err, Wrap("mount "+m.Dir, Mount(m.Type, m.Dir, m.Type, syscall.MS_NOSUID, "")))
	}
	return err
}

// Mount first makes the folder.
func Mount(source, dir, fstype string, flags uintptr, data string) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	return syscall.Mount(source, dir, fstype, flags, data)
}

// Chroot enters NewRoot, with the kernel's filesystems wherever it has a place for them.
func Chroot() error {
	if err := moveKernelMounts(); err != nil {
		return err
	}
	return cmp.Or(syscall.Chroot(NewRoot), os.Chdir("/"))
}

// SwitchRoot is Chroot, but NewRoot also takes the place of the initramfs.
func SwitchRoot() error {
	if err := moveKernelMounts(); err != nil {
		return err
	}
	freeInitramfs()
	return cmp.Or(os.Chdir(NewRoot), syscall.Mount(".", "/", "", syscall.MS_MOVE, ""), syscall.Chroot("."), os.Chdir("/"))
}

func moveKernelMounts() error {
	for _, m := range KernelMounts {
		if syscall.Mount(m.Dir, NewRoot+m.Dir, "", syscall.MS_MOVE, "") != nil {
			if err := syscall.Unmount(m.Dir, syscall.MNT_DETACH); err != nil {
				return err
			}
		}
	}
	return nil
}

// freeInitramfs gives its memory back. It deletes nothing unless / really is in memory, and nothing on other filesystems.
func freeInitramfs() {
	const ramfs, tmpfs = 0x858458F6, 0x01021994
	var info syscall.Statfs_t
	var root syscall.Stat_t
	if syscall.Statfs("/", &info) != nil || uint32(info.Type) != ramfs && uint32(info.Type) != tmpfs || syscall.Stat("/", &root) != nil {
		return
	}
	empty("", root.Dev)
}

func empty(dir string, device uint64) {
	entries, _ := os.ReadDir(dir + "/")
	for _, e := range entries {
		var stat syscall.Stat_t
		if path := dir + "/" + e.Name(); syscall.Lstat(path, &stat) == nil && stat.Dev == device {
			if e.IsDir() {
				empty(path, device)
			}
			_ = os.Remove(path) // what stays costs only memory
		}
	}
}
