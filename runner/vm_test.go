package runner_test

import (
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/runner"
	"github.com/bootproof/bootproof/specs"
)

// The tests here start a real QEMU, but wait for no boot.

// realVM returns a machine with a body. Its temporary files go to the folder temp.
func realVM(t *testing.T, body string) (vm *runner.VM, temp string) {
	t.Helper()
	spec, err := specs.Load(fixtures.WriteFiles(t, map[string]string{"s.hcl": "machine \"vm\" {\n" + body + "\n}"}), specs.Options{})
	fixtures.Check(t, err)
	temp = t.TempDir()
	vm, err = runner.NewVM(spec.Machines[0], io.Discard, runner.Options{Env: append(os.Environ(), "TMPDIR="+temp)})
	fixtures.Check(t, err)
	t.Cleanup(func() { fixtures.Check(t, vm.Close()) })
	return vm, temp
}

func TestRebuildCannotSwapAnImageOrItsBackingFiles(t *testing.T) {
	dir := t.TempDir()
	// The base is raw, though it looks like qcow2, as the image above it says so.
	fixtures.Judge(t, "sh", "-ec", `cd "$0"; mkdir a,b; qemu-img create -f qcow2 a,b/base 1M; truncate -s 1M a,b/base
		qemu-img create -f qcow2 -o compat=0.10 -F raw -b base a,b/middle; qemu-io -c 'write -P 65 512k 4k' a,b/middle
		qemu-img create -f qcow2 -F qcow2 -b a,b/middle top; qemu-io -c 'write -P 66 768k 4k' top; qemu-img convert top want`, dir)
	vm, _ := realVM(t, `drive "disk" { image = "`+dir+`/top" }`)
	fixtures.Judge(t, "sh", "-ec", `cd "$0"; rm -r top a,b; echo another >top`, dir)

	fixtures.Check(t, vm.PowerOn(t.Context(), specs.BootOrder{}))
	vm.PowerOff()
	fixtures.Check(t, vm.SaveDrive(t.Context(), "disk", filepath.Join(dir, "got")))
	fixtures.Judge(t, "cmp", dir+"/got", dir+"/want")
}

func TestBackingFileThatOnlyQEMUReadsStillStarts(t *testing.T) {
	dir := t.TempDir()
	fixtures.Judge(t, "sh", "-ec", `cd "$0"; qemu-img create -f qed base 1M; qemu-img create -f qcow2 -F qed -b base top`, dir)
	vm, _ := realVM(t, `drive "disk" { image = "`+dir+`/top" }`)
	fixtures.Check(t, vm.PowerOn(t.Context(), specs.BootOrder{}))
	vm.PowerOff()
	fixtures.WantError(t, vm.CheckUnchanged(specs.Place{Drive: "disk"}), "make a plain copy")
}

func TestEachForwardToOneGuestPortHasItsOwn(t *testing.T) {
	vm, _ := realVM(t, `
		network {
		  forward "a" { guest = 22 }
		  forward "b" { guest = 22 }
		}`)
	fixtures.Check(t, vm.PowerOn(t.Context(), specs.BootOrder{}))
	ports := vm.Observed().Ports
	if ports["a"] == ports["b"] {
		t.Errorf("the ports are %v", ports)
	}
	for _, port := range ports {
		conn, err := net.Dial("tcp", fmt.Sprint("127.0.0.1:", port))
		fixtures.Check(t, err)
		fixtures.Check(t, conn.Close())
	}
}

// openIn returns how many files in a folder this process has open, whether they still have names or not.
func openIn(t *testing.T, dir string) (n int) {
	t.Helper()
	descriptors, err := filepath.Glob("/proc/self/fd/*")
	fixtures.Check(t, err)
	for _, fd := range descriptors {
		if target, _ := os.Readlink(fd); strings.HasPrefix(target, dir+"/") {
			n++
		}
	}
	return n
}

func TestResumeDropsTheOverlaysThatItReplaces(t *testing.T) {
	vm, temp := realVM(t, `drive "disk" { size = "1MiB" }`)
	fixtures.Check(t, vm.PowerOn(t.Context(), specs.BootOrder{}))
	fixtures.Check(t, vm.Checkpoint(t.Context(), "saved"))
	before := openIn(t, temp)
	for range 3 {
		fixtures.Check(t, vm.Restore(t.Context(), "saved"))
	}
	if after := openIn(t, temp); after != before || before == 0 {
		t.Errorf("%d temporary files were open, and now %d are", before, after)
	}
	fixtures.Check(t, vm.Close())
	if left := openIn(t, temp); left != 0 {
		t.Errorf("%d temporary files outlive the machine", left)
	}
}
