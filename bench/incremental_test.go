package bench

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/host"
)

// forgetStates leaves the cache with all that a build needs.
const forgetStates = "rm -f cache/bootproof/state-*"

// startExample writes one of the examples to a folder of its name, and builds it.
func (r *race) startExample(name, preparation string) {
	r.Helper()
	r.prepare(fmt.Sprintf("mkdir %[1]s; cd %[1]s; ../bootproof init %[1]s; %s", name, preparation))
	r.time("", "", "bootproof", "build", "-f", name)
	delete(r.seconds, "")
}

// timePlainQEMU times QEMU alone on out/os.img, until its console shows a text.
func (r *race) timePlainQEMU(memory, text string) {
	r.Helper()
	firmware, err := host.New(os.Environ()).Firmware(arch.AMD64, host.Plain)
	fixtures.Check(r, err)
	r.prepare(fmt.Sprintf("cp %q vars", firmware.Vars))
	r.timeUntil("qemu", text, "qemu-system-x86_64", "-M", machine(), "-cpu", "max", "-m", memory,
		"-nodefaults", "-display", "none", "-serial", "stdio", "-no-reboot",
		"-drive", "if=pflash,format=raw,readonly=on,file="+firmware.Code, "-drive", "if=pflash,format=raw,file=vars",
		"-drive", "if=virtio,format=raw,snapshot=on,file=out/os.img")
}

// timeEdit times a build and a test that must resume.
func (r *race) timeEdit(edit string, args ...string) {
	r.Helper()
	if result := r.time("edited", edit, "bootproof", args...); !strings.Contains(result, "resumed at") {
		r.Fatalf("the boot was cold:\n%s", result)
	}
}

func BenchmarkIncrementalHello(b *testing.B) {
	r := newRace(b)
	r.startExample("hello", "")
	for round := 10; b.Loop(); round++ {
		r.time("plain", "", "bootproof", "test", "-f", "hello")
		r.time("recording", forgetStates, "bootproof", "test", "-f", "hello", "--incremental")
		r.timePlainQEMU("512", "guest# ")
		r.timeEdit("", "test", "-f", "hello", "--incremental", "--var", fmt.Sprint("greeting=hello number ", round))
		r.time("", "", "bootproof", "build", "-f", "hello")
	}
	delete(r.seconds, "")
	r.report([2]string{"edited", "qemu"}, [2]string{"recording", "plain"})
}

func BenchmarkIncrementalDebian(b *testing.B) {
	const toLogin = `test "login" {\n machine = machine.vm\n boot { expect = ["login: "] }\n}\n`
	r := newRace(b)
	r.startExample("debian", fmt.Sprintf("ln -s %q debian.tar; printf '%s' >login.hcl", fixtures.DebianRoot(b), toLogin))
	test := []string{"test", "-f", "debian", "--run", "login", "--incremental"}
	r.time("", "", "bootproof", test...)
	delete(r.seconds, "")
	for round := 10; b.Loop(); round++ {
		r.timePlainQEMU("1024", "login: ")
		rename := fmt.Sprintf(`sed -i '/etc.hostname/s/"[a-z0-9]*\\n"/"host%d\\n"/' debian/bootproof.hcl`, round)
		r.timeEdit(rename, test...)
	}
	r.report([2]string{"edited", "qemu"})
}

// The update is the power-cut example's good one, with all its states.
func BenchmarkSweep(b *testing.B) {
	r := newRace(b)
	r.startExample("power-cut", "sed -i '/limit *=/d' bootproof.hcl")
	for b.Loop() {
		r.time("cold", "", "bootproof", "test", "-f", "power-cut", "--run", "beside", "--incremental=false")
		r.time("shared", "", "bootproof", "test", "-f", "power-cut", "--run", "beside")
	}
	r.report([2]string{"shared", "cold"})
}
