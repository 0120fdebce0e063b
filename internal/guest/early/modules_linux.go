package early

import (
	"bytes"
	"errors"
	"os"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"unsafe"
)

var (
	settings = sync.OnceValue(func() moduleSettings {
		cmdline, _ := os.ReadFile("/proc/cmdline")
		return parseModuleSettings(string(cmdline))
	})
	// tried has the paths of the modules that have been given to the kernel.
	tried = map[string]bool{}
	// heldBack has the paths of blacklisted modules, by name.
	heldBack = map[string]string{}
)

// LoadModules loads those that a file lists, if it exists.
func LoadModules(list string) {
	paths, _ := os.ReadFile(list)
	Load(strings.Fields(string(paths))...)
}

// Load loads modules, each once, with their parameters from the kernel command line.
// It goes on after a failure: the boot may not need that module.
// As with modprobe, one in modprobe.blacklist= is loaded only if another cannot do without it.
func Load(paths ...string) {
	for _, path := range paths {
		if name := moduleName(path); settings().blacklisted[name] {
			heldBack[name] = path
		} else {
			load(path)
		}
	}
}

func load(path string) {
	if tried[path] {
		return
	}
	tried[path] = true
	if len(heldBack) > 0 {
		for _, name := range dependencies(path) {
			if needed := heldBack[moduleName(name)]; needed != "" {
				load(needed)
			}
		}
	}
	err := insert(path, settings().parameters[moduleName(path)])
	// ENODEV is a driver for a device or a processor that this machine lacks.
	if err != nil && !errors.Is(err, syscall.EEXIST) && !errors.Is(err, syscall.ENODEV) {
		Say(Wrap("load "+path, err).Error())
	}
}

// dependencies finds the field in a module's .modinfo section by its text, which spares this program an ELF reader.
func dependencies(path string) []string {
	image, _ := os.ReadFile(path)
	_, rest, found := bytes.Cut(image, []byte("\x00depends="))
	if !found {
		_, rest, _ = bytes.Cut(image, []byte("depends=")) // it is the section's first
	}
	list, _, _ := bytes.Cut(rest, []byte{0})
	return strings.Split(string(list), ",")
}

// insert has the kernel read the file, which is quicker than passing it a copy.
func insert(path, parameters string) error {
	const finitModuleOnAMD64, finitModuleOnARM64 = 313, 273
	call := uintptr(finitModuleOnAMD64)
	if runtime.GOARCH == "arm64" {
		call = finitModuleOnARM64
	}
	text, err := syscall.BytePtrFromString(parameters)
	if err != nil {
		return err
	}
	fd, err := syscall.Open(path, syscall.O_RDONLY|syscall.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer syscall.Close(fd)
	_, _, errno := syscall.Syscall(call, uintptr(fd), uintptr(unsafe.Pointer(text)), 0)
	if errno != 0 {
		return errno
	}
	return nil
}
