package testscripts_test

import (
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/specs"
)

func bootproof(dir string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(binDir, "bootproof"), args...)
	cmd.Dir, cmd.Env = dir, os.Environ()
	return cmd
}

func waitingSpec(machine, timeout string) string {
	return fmt.Sprintf(`
		machine "vm" {
		  %s
		}
		test "waits" {
		  machine = machine.vm
		  timeout = %q
		  boot { outcome = "no-boot-device" }
		}`, machine, timeout)
}

// The stand-in is a wrapper script whose child ignores every signal that it
// can. Both hold a named pipe open, which therefore ends only when both have.
func TestNoQEMUOutlivesBootproof(t *testing.T) {
	const standIn = "#!/bin/sh\ntrap '' TERM INT HUP IO PIPE\nexec 1>alive\nsh -c 'echo; exec sleep 3600'\nexit\n"
	for name, c := range map[string]struct {
		signal  syscall.Signal
		timeout string
		status  int
	}{
		"timeout": {0, "3s", 1}, "INT": {syscall.SIGINT, "1h", 130}, "TERM": {syscall.SIGTERM, "1h", 130}, "KILL": {syscall.SIGKILL, "1h", -1},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := fixtures.WriteFiles(t, map[string]string{"s.hcl": waitingSpec("", c.timeout)})
			// Written by another process, so that no fork of this one holds it open and makes it busy.
			fixtures.Judge(t, "sh", "-c", `printf %s "$1" >"$2/qemu" && chmod +x "$2/qemu" && mkfifo "$2/alive"`, "sh", standIn, dir)
			cmd := bootproof(dir, "test")
			cmd.Env = append(cmd.Env, "BOOTPROOF_QEMU="+filepath.Join(dir, "qemu"))
			fixtures.Check(t, cmd.Start())

			alive, err := os.Open(filepath.Join(dir, "alive"))
			fixtures.Check(t, err)
			defer alive.Close()
			fixtures.Check(t, alive.SetReadDeadline(time.Now().Add(specs.DefaultTimeout))) // or a survivor would hang the test
			_, err = alive.Read(make([]byte, 1))
			fixtures.Check(t, err)
			fixtures.Check(t, cmd.Process.Signal(c.signal))
			_, err = io.ReadAll(alive)
			fixtures.Check(t, err)
			if err := cmd.Wait(); cmd.ProcessState.ExitCode() != c.status {
				t.Errorf("bootproof ended with %v, want %d", err, c.status)
			}
		})
	}
}

func TestForwardedPorts(t *testing.T) {
	needsBoots(t)
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	fixtures.Check(t, err)
	defer listener.Close()
	taken := listener.Addr().(*net.TCPAddr).Port
	spec := func(port int) string {
		network := fmt.Sprintf("network {\nforward \"ssh\" {\nguest = 22\nhost = %d\n}\n}", port)
		return fixtures.WriteFiles(t, map[string]string{"s.hcl": waitingSpec(network, "5m")})
	}
	out, _ := bootproof(spec(taken), "test").CombinedOutput()
	fixtures.WantText(t, string(out), "FAIL waits", fmt.Sprintf("cause: port %d on the host's loopback is taken", taken))

	together := fixtures.Output(t, bootproof(spec(0), "test", "--count=2", "-j2", "--json"))
	fixtures.WantText(t, together, `"passed": 2`, `"ssh": `)
}
