package check

import (
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/device"
	"github.com/bootproof/bootproof/specs"
)

func TestClaimsAboutLinksAndFolders(t *testing.T) {
	dir := t.TempDir()
	fixtures.Judge(t, "sh", "-ec", `cd "$0"; mkdir -p root/folder; : >root/empty; mkfifo root/pipe
		ln -s /empty root/link; ln -s /run/gone root/dangling; ln -s loop root/loop; ln -s folder root/to-folder`, dir)
	fixtures.Judge(t, "mkfs.ext4", "-q", "-d", dir+"/root", dir+"/image", "4M")
	image := vm.FileOf("image", fixtures.Open(t, dir+"/image"))
	m := bootWith(t, "", "", &device.Drive{Name: "data", ReadOnly: true, Image: image}).machine

	for path, want := range map[string]struct{ exists, absent, empty bool }{
		"/empty":     {exists: true, empty: true},
		"/link":      {exists: true, empty: true},
		"/folder":    {exists: true},
		"/to-folder": {exists: true},
		"/pipe":      {exists: true},
		"/dangling":  {},
		"/loop":      {},
		"/missing":   {absent: true},
		"/empty/in":  {absent: true},
	} {
		holds := func(claim specs.FileCheck) bool {
			claim.Drive, claim.Path = "data", path
			return Verify(m, OfAftermath(specs.Aftermath{Files: []specs.FileCheck{claim}}), nil) == nil
		}
		got := want
		got.exists = holds(specs.FileCheck{})
		got.absent = holds(specs.FileCheck{Absent: true})
		got.empty = holds(specs.FileCheck{Content: new("")})
		if got != want {
			t.Errorf("of %s, %+v holds; want %+v", path, got, want)
		}
	}
}

func TestNoClaimRestsOnWhatWasNotRead(t *testing.T) {
	for change, isPlainKnown := range map[string]bool{
		"sif secret flags 0x80800":                   true,
		"feature needs_recovery\nssv journal_inum 0": false,
	} {
		dir := fixtures.WriteFiles(t, map[string]string{"root/secret/file": "", "root/plain": "", "commands": change + "\n"})
		fixtures.Judge(t, "mkfs.ext4", "-q", "-d", dir+"/root", dir+"/image", "4M")
		fixtures.Judge(t, "debugfs", "-w", "-f", dir+"/commands", dir+"/image")
		image := vm.FileOf("image", fixtures.Open(t, dir+"/image"))
		m := bootWith(t, "", "", &device.Drive{Name: "data", ReadOnly: true, Image: image}).machine
		verify := func(path string, absent bool) error {
			claim := specs.FileCheck{Drive: "data", Path: path, Absent: absent}
			return Verify(m, OfAftermath(specs.Aftermath{Files: []specs.FileCheck{claim}}), nil)
		}
		fixtures.WantError(t, verify("/secret/file", true), "cannot be checked")
		if err := verify("/plain", false); (err == nil) != isPlainKnown {
			t.Errorf("after %q, got %v", change, err)
		}
	}
}
