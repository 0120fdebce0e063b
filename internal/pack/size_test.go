package pack

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/rules/bootenv"
)

func TestAliasesCannotBlowAFileUp(t *testing.T) {
	doubling := "Name: bomb\na0: &a0 [x, x]\n"
	for i := 1; i < 80; i++ {
		doubling += fmt.Sprintf("a%d: &a%[1]d [*a%[2]d, *a%[2]d]\n", i, i-1)
	}
	longText := "Name: bomb\nKernel: &text " + strings.Repeat("x", 100_000) + "\nInitrds: [" + strings.Repeat("*text, ", 200) + "]"
	for _, text := range []string{doubling, longText} {
		fixtures.WantError(t, read(text), "what its aliases stand for is over the limit of 16 MiB")
	}
	wide := "Name: wide\nMeta: {" + strings.Repeat("k,", maxKeys+1) + "}"
	fixtures.WantError(t, read(wide), "line 2: a mapping is over the limit of 50000 keys")
	fixtures.Check(t, read("Name: fine\nKernel: &k vmlinuz\nOS: {SupportedArchitectures: {amd64: &a {Kernel: *k}, arm64: *a}}"))
}

func TestFilesThatMightNeverEndAreRefusedByName(t *testing.T) {
	dir := fixtures.WriteFiles(t, map[string]string{"bootenvs/good.yaml": "Name: good", "templates/huge": ""})
	fixtures.Check(t, syscall.Mkfifo(filepath.Join(dir, "bootenvs/fifo.yaml"), 0o600))
	fixtures.Check(t, syscall.Mkfifo(filepath.Join(dir, "params"), 0o600))
	fixtures.Check(t, os.Symlink("/dev/zero", filepath.Join(dir, "templates/device")))
	fixtures.Check(t, os.Truncate(filepath.Join(dir, "templates/huge"), limits.Text+1))
	r := Reader{Library: bootenv.NewLibrary(), Dir: dir}
	fixtures.WantError(t, r.Read(dir),
		"bootenvs/fifo.yaml is a FIFO", "params: not a directory",
		"templates/device is a FIFO, a socket or a device", "huge is over the limit")
}
