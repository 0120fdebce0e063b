package host

import (
	"errors"
	"fmt"
	"go/build"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"

	"github.com/bootproof/bootproof/internal/arch"
)

// QEMU returns the emulator for a guest architecture. BOOTPROOF_QEMU overrides the search.
func (h Host) QEMU(a arch.Arch) (string, error) {
	if chosen := h.Getenv("BOOTPROOF_QEMU"); chosen != "" {
		if path, ok := firstProgram(append(h.onPath(chosen), chosen)...); ok {
			return path, nil
		}
		return "", &LackError{What: "the program " + chosen, Fix: "correct or unset BOOTPROOF_QEMU"}
	}
	name := "qemu-system-" + arch.NamesOf(a).GNU
	candidates := h.onPath(name)
	if string(a) == runtime.GOARCH {
		candidates = append(candidates, h.path("usr/libexec/qemu-kvm"))
	}
	if path, ok := firstProgram(candidates...); ok {
		return path, nil
	}
	return "", h.lacks(name, map[arch.Arch]packages{
		arch.AMD64: {"qemu-system-x86", "qemu-system-x86-core", "qemu-system-x86"},
		arch.ARM64: {"qemu-system-arm", "qemu-system-aarch64-core", "qemu-system-aarch64"},
	}[a])
}

// KVM returns nil if guests of an architecture can use KVM, and otherwise why they will be emulated.
func (h Host) KVM(a arch.Arch) error {
	switch {
	case h.Getenv("BOOTPROOF_ACCEL") == "tcg":
		return errors.New("BOOTPROOF_ACCEL is tcg")
	case string(a) != runtime.GOARCH:
		return fmt.Errorf("the host is %s", runtime.GOARCH)
	}
	f, err := os.OpenFile(h.path("dev/kvm"), os.O_RDWR, 0)
	if errors.Is(err, os.ErrPermission) {
		return errors.New("you may not open /dev/kvm; join its group with: sudo usermod -aG kvm $USER")
	}
	if err != nil {
		return errors.New("there is no /dev/kvm")
	}
	defer f.Close()
	// Some clouds have a KVM in software, which opens as any does, and runs only kernels that were built for it.
	if info, err := os.ReadFile(h.path("proc/cpuinfo")); a == arch.AMD64 && err == nil && !virtualisationFlag.Match(info) {
		return errors.New("the processor has neither VT-x nor AMD-V, without which KVM runs no firmware")
	}
	return nil
}

// KVMForSecureBoot is KVM for a machine with Secure Boot. On amd64 such firmware enters System Management Mode,
// which is reported to crash a KVM that itself runs under Hyper-V, as on Azure and on GitHub's runners.
func (h Host) KVMForSecureBoot(a arch.Arch) error {
	if err := h.KVM(a); err != nil {
		return err
	}
	hyperVDevices, _ := os.ReadDir(h.path("sys/bus/vmbus/devices")) // other hosts have no such bus
	if a == arch.AMD64 && len(hyperVDevices) > 0 {
		return errors.New("this host runs under Hyper-V, where Secure Boot firmware can crash KVM")
	}
	return nil
}

var virtualisationFlag = regexp.MustCompile(`(?m)^flags\s*:.* (vmx|svm)( |$)`)

// Go returns the go command. It prefers the toolchain that built this program,
// so that the environment has no say in what guest programs compile to.
func (h Host) Go() (string, error) {
	candidates := slices.Concat([]string{filepath.Join(build.Default.GOROOT, "bin/go")}, h.onPath("go"),
		[]string{h.path("usr/local/go/bin/go"), h.path("usr/bin/go")})
	if path, ok := firstProgram(candidates...); ok {
		return path, nil
	}
	return "", h.lacks("Go, which compiles the built-in init", packages{"golang-go", "golang", "go"})
}

// Swtpm returns the program that emulates a TPM.
func (h Host) Swtpm() (string, error) {
	if path, ok := firstProgram(h.onPath("swtpm")...); ok {
		return path, nil
	}
	return "", h.lacks("swtpm, which a machine with a TPM needs", packages{"swtpm", "swtpm", "swtpm"})
}

// Program returns where PATH has a program, and whether it does.
func (h Host) Program(name string) (string, bool) { return firstProgram(h.onPath(name)...) }
