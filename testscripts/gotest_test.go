package testscripts_test

import (
	"bufio"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/creack/pty"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/testscripts"
)

// The scripts run in a second test process, as one of them has to fail it.
func TestScriptUnderGoTestLeavesABundleToTakeOver(t *testing.T) {
	const scriptsEnv = "BOOTPROOF_TEST_SCRIPTS"
	if dir := os.Getenv(scriptsEnv); dir != "" {
		testscript.Run(t, testscripts.Params(testscript.Params{Dir: dir}, testscripts.Options{Env: os.Environ(), Out: filepath.Join(dir, "out")}))
		return
	}
	needsBoots(t)
	t.Parallel()
	const start = "exec truncate -s 1M blank.img\nstart blank.img\n"
	dir := fixtures.WriteFiles(t, map[string]string{"passes.txtar": start, "fails.txtar": start + "expect never\n"})
	test := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	test.Env = append(os.Environ(), scriptsEnv+"="+dir)
	log, _ := test.CombinedOutput()
	bundle := filepath.Join(dir, "out", "failures", t.Name()+"-fails.bundle")
	fixtures.WantText(t, string(log), "replay: bootproof replay "+bundle+"\n")
	if all, err := os.ReadDir(filepath.Dir(bundle)); len(all) != 1 {
		t.Errorf("the bundles are %v (%v)", all, err)
	}
	fixtures.WantText(t, fixtures.Judge(t, "tar", "-xOf", bundle, "serial.log"), "UEFI Interactive Shell")

	replay := bootproof(t.TempDir(), "replay", "--interactive", bundle)
	terminal, err := pty.Start(replay)
	fixtures.Check(t, err)
	defer terminal.Close()
	screen := bufio.NewReader(terminal)
	readUntil(t, screen, "the failure came back")
	readUntil(t, screen, "Press Ctrl-] to quit.")
	_, err = terminal.WriteString("\x1d")
	fixtures.Check(t, err)
	_, _ = io.Copy(io.Discard, screen) // a terminal ends with an error
	if err := replay.Wait(); replay.ProcessState.ExitCode() != 1 {
		t.Errorf("it ended with %v, want 1", err)
	}
}
