package workload

import (
	"os"
	"slices"
	"strings"
	"syscall"

	"github.com/bootproof/bootproof/internal/guest/early"
)

const noPrograms = syscall.MS_NOSUID | syscall.MS_NODEV | syscall.MS_NOEXEC

// pseudoFilesystems are those that programs expect to find mounted, where systemd would put them.
var pseudoFilesystems = []struct {
	fstype, dir string
	flags       uintptr
	options     string
}{
	{"devpts", "/dev/pts", syscall.MS_NOSUID | syscall.MS_NOEXEC, "mode=620,gid=5,ptmxmode=666"},
	{"tmpfs", "/dev/shm", syscall.MS_NOSUID | syscall.MS_NODEV, ""},
	{"mqueue", "/dev/mqueue", noPrograms, ""},
	{"hugetlbfs", "/dev/hugepages", syscall.MS_NOSUID | syscall.MS_NODEV, ""},
	{"cgroup2", "/sys/fs/cgroup", noPrograms, ""},
	{"bpf", "/sys/fs/bpf", noPrograms, "mode=700"},
	{"pstore", "/sys/fs/pstore", noPrograms, ""},
	{"fusectl", "/sys/fs/fuse/connections", noPrograms, ""},
	{"debugfs", "/sys/kernel/debug", noPrograms, ""},
	{"tracefs", "/sys/kernel/tracing", noPrograms, ""},
	{"securityfs", "/sys/kernel/security", noPrograms, ""},
	{"configfs", "/sys/kernel/config", noPrograms, ""},
	{"binfmt_misc", "/proc/sys/fs/binfmt_misc", noPrograms, ""},
}

// mountPseudoFilesystems mounts those that the kernel has now. Asking for another would make it look for a module.
func mountPseudoFilesystems() {
	known, _ := os.ReadFile("/proc/filesystems")
	for _, fs := range pseudoFilesystems {
		if strings.Contains(string(known), "\t"+fs.fstype+"\n") {
			_ = early.Mount(fs.fstype, fs.dir, fs.fstype, fs.flags, fs.options) // most commands can do without
		}
	}
}

// furnishDev adds the links that devtmpfs lacks, and lets a command that has dropped root open the console through them.
func furnishDev() {
	_ = os.Symlink("/proc/self/fd", "/dev/fd")
	_ = os.Symlink("/proc/self/fd/0", "/dev/stdin")
	_ = os.Symlink("/proc/self/fd/1", "/dev/stdout")
	_ = os.Symlink("/proc/self/fd/2", "/dev/stderr")
	openToAll(syscall.Stdout)
}

// openToAll lets any user open a descriptor anew, as writing to /dev/stdout does.
func openToAll(fd int) { _ = syscall.Fchmod(fd, 0o666) }

const defaultHostName = "bootproof"

// nameHost sets the host name, unless hostname= or the kernel's configuration has.
func nameHost() error {
	name, _ := os.Hostname()
	if name != "" && name != "(none)" {
		return nil
	}
	return syscall.Sethostname([]byte(defaultHostName))
}

// listHost adds the host name and localhost to /etc/hosts, if that lacks them. Otherwise looking one up would wait for DNS.
func listHost() error {
	const path = "/etc/hosts"
	name, err := os.Hostname()
	if err != nil {
		return err
	}
	old, _ := os.ReadFile(path)
	var listed []string
	for line := range strings.Lines(string(old)) {
		line, _, _ = strings.Cut(line, "#")
		listed = append(listed, strings.Fields(line)...)
	}
	added := ""
	if !slices.Contains(listed, "localhost") {
		added += "127.0.0.1\tlocalhost\n::1\tlocalhost\n"
	}
	if !slices.Contains(listed, name) && name != "localhost" {
		added += "127.0.1.1\t" + name + "\n"
	}
	if added == "" {
		return nil
	}
	if len(old) > 0 && old[len(old)-1] != '\n' {
		added = "\n" + added
	}
	return replaceFile(path, string(old)+added)
}

// replaceFile writes a file in /etc. What is there is often a link to what does not run here.
func replaceFile(path, text string) error {
	_ = os.Remove(path)
	if err := os.MkdirAll("/etc", 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, []byte(text), 0o644)
}
