package worker

import (
	"runtime"
	"syscall"
	"unsafe"
)

// systemCalls has the numbers that package syscall lacks. audit is the architecture's AUDIT_ARCH_ value.
var systemCalls = map[string]struct{ audit, seccomp, syncfs uint32 }{
	"amd64": {0xC000003E, 317, 306},
	"arm64": {0xC00000B7, 277, 267},
}

// From linux/seccomp.h.
const (
	seccompSetModeFilter = 1
	seccompAllThreads    = 1
	seccompAllow         = 0x7FFF0000
	seccompReturnZero    = 0x00050000 // SECCOMP_RET_ERRNO, with an errno of 0

	// Offsets in struct seccomp_data.
	callNumberAt = 0
	callArchAt   = 4
)

// skipFlushes makes fsync and its kin succeed at once, here and in all commands. The tree is thrown away after a crash,
// and sync would wait for all of the host's disks. A kernel without seccomp is only slower.
func skipFlushes() {
	calls := systemCalls[runtime.GOARCH]
	flushes := []uint32{syscall.SYS_FSYNC, syscall.SYS_FDATASYNC, syscall.SYS_SYNC, syscall.SYS_SYNC_FILE_RANGE, calls.syncfs}
	const (
		load        = syscall.BPF_LD | syscall.BPF_W | syscall.BPF_ABS
		jumpIfEqual = syscall.BPF_JMP | syscall.BPF_JEQ | syscall.BPF_K
		answer      = syscall.BPF_RET | syscall.BPF_K
	)
	filter := []syscall.SockFilter{
		{Code: load, K: callArchAt},
		{Code: jumpIfEqual, K: calls.audit, Jf: uint8(len(flushes) + 1)},
		{Code: load, K: callNumberAt},
	}
	for i, number := range flushes {
		filter = append(filter, syscall.SockFilter{Code: jumpIfEqual, K: number, Jt: uint8(len(flushes) - i)})
	}
	filter = append(filter, syscall.SockFilter{Code: answer, K: seccompAllow}, syscall.SockFilter{Code: answer, K: seccompReturnZero})

	program := syscall.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	_, _, _ = syscall.Syscall(uintptr(calls.seccomp), seccompSetModeFilter, seccompAllThreads, uintptr(unsafe.Pointer(&program)))
}
