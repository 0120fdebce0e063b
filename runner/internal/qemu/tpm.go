package qemu

import (
	"fmt"
	"os"
	"os/exec"
	"syscall"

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

// startTPM puts swtpm in QEMU's process group and gives it the lifeline too, so it ends when QEMU does.
func (p *Process) startTPM(t *TPM, control, lifeline *os.File) error {
	p.tpm = exec.Command(t.Program, "socket", "--tpm2", "--terminate", "--ctrl", "type=unixio,clientfd=3", "--tpmstate", "backend-uri=file:///dev/fd/4")
	p.tpm.Env, p.tpm.Stderr, p.tpm.WaitDelay = p.cmd.Env, &p.tpmStderr, p.cmd.WaitDelay
	p.tpm.ExtraFiles = []*os.File{control, t.State, lifeline}
	p.tpm.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: p.cmd.Process.Pid}
	return p.tpm.Start()
}
