package testscripts_test

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

func TestServeOffersTheTreeAndNothingElse(t *testing.T) {
	t.Parallel()
	// With blocks of 8 bytes, their number wraps. Its size is also a whole number of them.
	large := string(fixtures.Noise(1, 8*66_000))
	dir := fixtures.WriteFiles(t, map[string]string{"iso/linux": large, "iso/empty": "", "secret": "kept", "s.hcl": `
		bootenv "demo" {
		  kernel = "linux"
		  os {
		    name     = "demo"
		    iso_file = "iso"
		  }
		  template "name" {
		    path     = "{{.Machine.Address}}"
		    contents = "{{.Machine.Name}}"
		  }
		}
		machine "node" {
		  for_each = { a = "10.0.2.15", b = "10.0.2.16" }
		  bootenv  = "demo"
		  address  = each.value
		}`})
	fixtures.Check(t, os.Symlink(filepath.Join(dir, "secret"), filepath.Join(dir, "iso/link")))
	cmd := bootproof(dir, "serve", "--listen", "127.0.0.1:0", "--tftp", "127.0.0.1:0")
	stdout, err := cmd.StdoutPipe()
	fixtures.Check(t, err)
	fixtures.Check(t, cmd.Start())
	var web, tftp string
	log := bufio.NewReader(stdout)
	_, err = fmt.Fscanf(log, "serving %s and %s\n", &web, &tftp)
	defer func() {
		fixtures.Check(t, cmd.Process.Signal(os.Interrupt))
		rest, _ := io.ReadAll(log)
		fixtures.Check(t, cmd.Wait())
		fixtures.WantText(t, string(rest), "sent    tftp /demo/linux", "missing http /secret")
	}()
	fixtures.Check(t, err)

	curl := func(args ...string) (string, error) {
		out, err := fixtures.Command(t, "curl", append([]string{"-sf", "--noproxy", "*", "--path-as-is"}, args...)...).Output()
		return string(out), err
	}
	for _, base := range []string{web, tftp} {
		for path, want := range map[string]string{"10.0.2.15": "node-a", "10.0.2.16": "node-b", "demo/linux": large, "demo/empty": ""} {
			for _, option := range [][]string{{"--tftp-no-options"}, {"--tftp-blksize", "8"}, {"--tftp-blksize", "9000"}} {
				if got, err := curl(append(option, base+path)...); got != want || err != nil {
					t.Errorf("%s%s with %s: %d bytes, %v", base, path, option, len(got), err)
				}
			}
		}
		for _, path := range []string{"secret", "../secret", strings.Repeat("../", 20) + dir + "/secret", "demo/link", "s.hcl", "demo"} {
			if got, err := curl(base + path); err == nil {
				t.Errorf("%s%s is served: %q", base, path, got)
			}
		}
		if _, err := curl("-T", filepath.Join(dir, "secret"), base+"new"); err == nil {
			t.Errorf("%s takes a file", base)
		}
	}
}
