package runner_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/runner"
	"github.com/bootproof/bootproof/specs"
)

// driveForms has, by the name of an image, the script that makes it of the file raw.
var driveForms = map[string]string{
	"stream":  "qemu-img convert -O vmdk -o subformat=streamOptimized raw stream",
	"flat":    "qemu-img convert -O vmdk -o subformat=monolithicFlat raw flat",
	"fixed":   "qemu-img convert -O vpc -o subformat=fixed,force_size raw fixed",
	"vhdx":    "qemu-img convert -O vhdx -o block_size=1M raw vhdx",
	"overlay": "qemu-img convert -O vdi raw vdi; qemu-img create -f qcow2 -o extended_l2=on -F vdi -b vdi overlay",
	"xz":      "qemu-img convert -O qcow2 raw qcow2; xz -0 <qcow2 >xz",
	"gzip":    "gzip <raw >gzip",
}

// makeDriveForms returns a folder with an image of the sample disk in each form, and their drive blocks.
func makeDriveForms(t *testing.T) (dir, drives string) {
	dir = t.TempDir()
	fixtures.Check(t, os.Rename(fixtures.WriteImage(t, fixtures.SampleDisk()), dir+"/raw"))
	for name, script := range driveForms {
		fixtures.Judge(t, "sh", "-ec", `cd "$0"; `+script, dir)
		drives += fmt.Sprintf("drive %q { image = %q }\n", name, dir+"/"+name)
	}
	return dir, drives
}

func TestDriveInAnyFormSurvivesACheckpoint(t *testing.T) {
	dir, drives := makeDriveForms(t)
	vm, _ := realVM(t, drives)
	fixtures.Check(t, os.RemoveAll(dir))

	fixtures.Check(t, vm.PowerOn(t.Context(), specs.BootOrder{}))
	fixtures.Check(t, vm.Checkpoint(t.Context(), "early"))
	fixtures.Check(t, vm.Restore(t.Context(), "early"))
	vm.PowerOff()
	for name := range driveForms {
		fixtures.Check(t, vm.CheckUnchanged(specs.Place{Drive: name}))
		saved := t.TempDir() + "/saved"
		fixtures.Check(t, vm.SaveDrive(t.Context(), name, saved))
		fixtures.SameContent(t, fixtures.Open(t, saved), fixtures.SampleDisk())
	}
}

func TestBundleOfADriveInAnyFormNeedsNoOriginal(t *testing.T) {
	dir, drives := makeDriveForms(t)
	result := runSpec(t, "guest-shutdown", `
		machine "vm" {
		  `+drives+`
		}
		test "t" {
		  machine = machine.vm
		  boot { expect = ["up"] }
		}`)
	fixtures.Check(t, os.RemoveAll(dir))

	files := unpack(t, result.Bundle)
	for i := range len(driveForms) {
		if !strings.HasPrefix(fixtures.ReadFile(t, files, fmt.Sprintf("drive%d.img", 2+i)), string(fixtures.Noise(0, 100))) {
			t.Errorf("the bundle lacks the disk of drive %d", i)
		}
	}
	if got, err := replay(t, result.Bundle, "guest-shutdown"); err != nil || got.Verdict != runner.CameBack {
		t.Errorf("the replay gives %+v and %v", got, err)
	}
}

func TestRawDriveIsNotTakenForAnImage(t *testing.T) {
	dir := fixtures.WriteFiles(t, map[string]string{"private": "of the host"})
	fixtures.Judge(t, "sh", "-ec", `cd "$0"; qemu-img create -f qcow2 -F raw -b "$0/private" disk; truncate -s 1M disk`, dir)
	vm, _ := realVM(t, `
		drive "disk" {
		  image  = "`+dir+`/disk"
		  format = "raw"
		}`)
	fixtures.Check(t, vm.SaveDrive(t.Context(), "disk", dir+"/saved"))
	fixtures.Judge(t, "cmp", dir+"/disk", dir+"/saved")

	// Under such a name, the copy would be opened as what it looks like.
	fixtures.WantError(t, vm.SaveDrive(t.Context(), "disk", dir+"/saved.qcow2"), "names other files")
}
