package worker

import (
	"os"
	"syscall"

	"github.com/bootproof/bootproof/internal/guest/early"
)

// rootDir is where the commands see the tree, with the kernel's filesystems on it. TreeDir has the same files without those.
const rootDir = "/root"

// devices are all that commands get.
var devices = []string{"null", "zero", "full", "random", "urandom", "tty"}

var deviceLinks = map[string]string{
	"fd":     "/proc/self/fd",
	"stdin":  "/proc/self/fd/0",
	"stdout": "/proc/self/fd/1",
	"stderr": "/proc/self/fd/2",
	"ptmx":   "pts/ptmx",
}

// hiddenInProc are files that describe the machine under the sandbox. Scripts of packages copy from some of them.
var hiddenInProc = []string{
	"cmdline", "config.gz", "diskstats", "kallsyms", "kcore", "keys", "mdstat", "modules", "partitions", "swaps",
}

// mountRoot makes rootDir of TreeDir. Both are under base.
func mountRoot(base string, job Job) error {
	top := base + rootDir
	if err := early.Mount(base+TreeDir, top, "", syscall.MS_BIND, ""); err != nil {
		return early.Wrap("mount the tree", err)
	}
	if err := mountDev(top + "/dev"); err != nil {
		return early.Wrap("mount /dev", err)
	}
	if err := mountProc(top + "/proc"); err != nil {
		return early.Wrap("mount /proc", err)
	}
	for _, path := range job.ReadOnly {
		if err := makeReadOnly(top + path); err != nil {
			return early.Wrap("make "+path+" read-only", err)
		}
	}
	return early.Wrap("set the host name", syscall.Sethostname([]byte("localhost")))
}

func mountDev(dir string) error {
	if err := syscall.Mount("dev", dir, "tmpfs", syscall.MS_NOSUID, "mode=755"); err != nil {
		return err
	}
	for _, name := range devices {
		if err := os.WriteFile(dir+"/"+name, nil, 0o666); err != nil {
			return err
		}
		if err := syscall.Mount("/dev/"+name, dir+"/"+name, "", syscall.MS_BIND, ""); err != nil {
			return err
		}
	}
	for name, target := range deviceLinks {
		if err := os.Symlink(target, dir+"/"+name); err != nil {
			return err
		}
	}
	if err := early.Mount("shm", dir+"/shm", "tmpfs", syscall.MS_NOSUID|syscall.MS_NODEV, ""); err != nil {
		return err
	}
	return early.Mount("devpts", dir+"/pts", "devpts", syscall.MS_NOSUID|syscall.MS_NOEXEC, "newinstance,ptmxmode=666,mode=620")
}

func mountProc(dir string) error {
	if err := syscall.Mount("proc", dir, "proc", syscall.MS_NOSUID|syscall.MS_NODEV|syscall.MS_NOEXEC, ""); err != nil {
		return err
	}
	for _, name := range hiddenInProc {
		if !early.Exists(dir + "/" + name) {
			continue
		}
		if err := syscall.Mount("/dev/null", dir+"/"+name, "", syscall.MS_BIND, ""); err != nil {
			return err
		}
	}
	return nil
}

func makeReadOnly(path string) error {
	if err := syscall.Mount(path, path, "", syscall.MS_BIND, ""); err != nil {
		return err
	}
	// A namespace may not clear these flags. statfs gives them the same numbers that mount does.
	const locked = syscall.MS_NOSUID | syscall.MS_NODEV | syscall.MS_NOEXEC
	var info syscall.Statfs_t
	if err := syscall.Statfs(path, &info); err != nil {
		return err
	}
	flags := syscall.MS_BIND | syscall.MS_REMOUNT | syscall.MS_RDONLY | uintptr(info.Flags)&locked
	return syscall.Mount("", path, "", flags, "")
}
