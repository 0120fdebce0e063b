package testscripts_test

import (
	"bufio"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

// serving starts a command that says where it listens. stop ends it and returns the rest of what it printed.
func serving(t *testing.T, dir string, args ...string) (url string, stop func() string) {
	t.Helper()
	server := bootproof(dir, args...)
	stdout, err := server.StdoutPipe()
	fixtures.Check(t, err)
	server.Stderr = server.Stdout
	fixtures.Check(t, server.Start())
	t.Cleanup(func() { _ = server.Process.Kill() })
	output := bufio.NewReader(stdout)
	line, err := output.ReadString('\n')
	fixtures.Check(t, err)
	fixtures.WantText(t, line, "serving http://127.0.0.1:")
	return strings.Fields(line)[1], func() string {
		fixtures.Check(t, server.Process.Signal(os.Interrupt))
		rest, _ := io.ReadAll(output)
		fixtures.Check(t, server.Wait())
		return string(rest)
	}
}

func TestDeviceFollowsAServerAndOutlivesIt(t *testing.T) {
	needsBoots(t)
	t.Parallel()
	dir := fixtures.WriteFiles(t, map[string]string{
		"order.txtar": "start vm\norder $BOOTPROOF_ORDER lps\n",
		"device.hcl": `
			variable "url" {}
			device "edge" {
			  lps       = var.url
			  lps_token = "s3cret"
			  state     = "state.json"
			}
			machine "vm" { device = device.edge }`,
	})
	answer := func(order string) {
		spec := "lps \"main\" {\n  token = \"s3cret\"" + order + "\n}"
		fixtures.Check(t, os.WriteFile(filepath.Join(dir, "server.conf"), []byte(spec), 0o644))
	}
	answer("\napp \"vm\" { boot_order = \"usb\" }")
	url, stop := serving(t, dir, "lps", "-f", "server.conf", "--listen", "127.0.0.1:0")
	wantOrder := func(order string) {
		t.Helper()
		cmd := bootproof(dir, "test", "--var", "url="+url, "order.txtar")
		cmd.Env = append(cmd.Env, "BOOTPROOF_ORDER="+order)
		fixtures.Output(t, cmd)
	}
	wantOrder("usb")
	answer("\napp \"vm\" { boot_order = \"nousb\" }")
	wantOrder("nousb")
	answer(" a mistake")
	wantOrder("nousb")
	log := stop()
	wantOrder("nousb")
	if fixtures.WantText(t, log, "127.0.0.1 reports 1 machines", `order "" from firmware`, `order "nousb" from lps`, "the last good answer stands"); strings.Contains(log, "s3cret") {
		t.Errorf("the token is in:\n%s", log)
	}
}
