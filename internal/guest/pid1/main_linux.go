package pid1

import (
	"errors"
	"os"
	"strings"
	"syscall"
	"unsafe"
)

// Main does not return. On failure it says why and exits, which makes the
// kernel panic and then do as panic= tells it.
func Main() {
	if os.Getpid() != 1 {
		say("this program is the first process of an initramfs; it does nothing elsewhere")
		os.Exit(2)
	}
	say("fatal: " + boot().Error())
	drainConsole()
	os.Exit(1)
}

func say(message string) { _, _ = os.Stderr.WriteString("bootproof-init: " + message + "\n") }

// drainConsole waits for the UART, whose queue a panic would cut off.
func drainConsole() {
	const tcsbrk = 0x5409 // with a non-zero argument, tcdrain
	_, _, _ = syscall.Syscall(syscall.SYS_IOCTL, os.Stderr.Fd(), tcsbrk, 1)
}

func wrap(what string, err error) error { return errors.New(what + ": " + err.Error()) }

var kernelMounts = []struct{ fstype, dir string }{{"devtmpfs", "/dev"}, {"proc", "/proc"}, {"sysfs", "/sys"}}

// boot returns only if it fails.
func boot() error {
	for _, m := range kernelMounts {
		if err := mount(m.fstype, m.dir, m.fstype, syscall.MS_NOSUID, ""); err != nil {
			return wrap("mount "+m.dir, err)
		}
	}
	cmdline, err := os.ReadFile("/proc/cmdline")
	if err != nil {
		return err
	}
	p := parseCmdline(string(cmdline))
	if p.root == "" && p.rootHash == "" {
		return errors.New("the kernel command line has no root=; add it to the entry's options, or put an /init in the initramfs")
	}
	loadModules()
	var device string
	if p.rootHash == "" {
		device, err = waitForDevice(p.root, p.wait)
	} else {
		device, err = openVerity(p)
	}
	if err != nil {
		return err
	}
	if err := mountRoot(device, p); err != nil {
		return err
	}
	if err := switchRoot(); err != nil {
		return wrap("switch to "+device, err)
	}
	return startInit(p)
}

func mount(source, dir, fstype string, flags uintptr, data string) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	return syscall.Mount(source, dir, fstype, flags, data)
}

// loadModules goes on after a failure: the root may not need that module.
func loadModules() {
	list, _ := os.ReadFile(ModuleList) // absent if there are none
	for _, path := range strings.Fields(string(list)) {
		// ENODEV is a driver for hardware that this machine lacks.
		if err := loadModule(path); err != nil && !errors.Is(err, syscall.EEXIST) && !errors.Is(err, syscall.ENODEV) {
			say(wrap("load "+path, err).Error())
		}
	}
}

func loadModule(path string) error {
	image, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	var noParams byte
	_, _, errno := syscall.Syscall(syscall.SYS_INIT_MODULE,
		uintptr(unsafe.Pointer(unsafe.SliceData(image))), uintptr(len(image)), uintptr(unsafe.Pointer(&noParams)))
	if errno != 0 {
		return errno
	}
	return nil
}

func startInit(p params) error {
	candidates := []string{"/sbin/init", "/etc/init", "/bin/init", "/bin/sh"}
	if p.init != "" {
		candidates = []string{p.init}
	}
	for _, path := range candidates {
		if exists(path) {
			return wrap("start "+path, syscall.Exec(path, append([]string{path}, os.Args[1:]...), os.Environ()))
		}
	}
	return errors.New("the root filesystem has no " + strings.Join(candidates, ", no "))
}
