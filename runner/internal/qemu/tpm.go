package qemu

import (
	"fmt"
	"os"

	"github.com/bootproof/bootproof/internal/arch"
)

// A TPM is a TPM 2.0 that swtpm emulates.
type TPM struct {
	Program string
	// State lasts from one power-on to the next. It starts empty.
	State *os.File
}

func (c *Config) tpmArgs() []string {
	if c.TPM == nil {
		return nil
	}
	device := "tpm-tis"
	if c.Arch == arch.ARM64 {
		device = "tpm-tis-device"
	}
	return []string{"-chardev", fmt.Sprint("socket,id=swtpm,fd=", tpmFD), "-tpmdev", "emulator,id=tpm,chardev=swtpm", "-device", device + ",tpmdev=tpm"}
}

// helpers takes a nil TPM too.
func (t *TPM) helpers(control *os.File) []Helper {
	if t == nil {
		return nil
	}
	args := []string{t.Program, "socket", "--tpm2", "--terminate", "--ctrl", "type=unixio,clientfd=3", "--tpmstate", "backend-uri=file:///dev/fd/4"}
	return []Helper{{Args: args, Socket: control, File: t.State}}
}
