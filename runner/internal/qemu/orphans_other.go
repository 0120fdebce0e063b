//go:build !linux

package qemu

import (
	"os"
	"syscall"
)

// childAttributes gives QEMU its own process group, so that Ctrl-C reaches this program alone.
func childAttributes() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setpgid: true} }

// armLifeline does nothing, as only Linux lets a pipe send SIGKILL. So QEMU outlives a bootproof that is killed outright.
func armLifeline(*os.File, int) error { return nil }
