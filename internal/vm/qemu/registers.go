package qemu

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A CPU is what one of a machine's processors was doing at an instant.
type CPU struct {
	// PC is the address of its next instruction.
	PC uint64
	// User is set if it runs a program, and not a kernel or firmware.
	User bool
	// Masked is set if it takes no interrupts.
	Masked bool
	// Halted is set if it waits for one. QEMU tells that only of amd64.
	Halted bool
}

// RunsOS reports whether an operating system has taken over from the firmware, which uses only low addresses.
func (c CPU) RunsOS() bool { return c.User || c.PC >= 1<<63 }

var errNoRegisters = errors.New("QEMU shows no registers of a running machine")

// CPUs samples the processors of a machine that is running, and not paused. Any goroutine may call it.
func (p *Process) CPUs() ([]CPU, error) {
	p.paused.Lock()
	defer p.paused.Unlock()
	if p.status() != "running" {
		return nil, errNoRegisters
	}
	text, err := p.Ask(context.Background(), "info registers -a")
	if err != nil {
		return nil, err
	}
	return parseRegisters(text)
}

var (
	amd64Registers = regexp.MustCompile(`[ER]IP=([0-9a-f]+) [ER]FL=([0-9a-f]+) \S+ CPL=(\d) .* HLT=(\d)`)
	arm64Registers = regexp.MustCompile(`(?s) PC=([0-9a-f]+) .*?PSTATE=([0-9a-f]+) .*?EL(\d)`)
)

func parseRegisters(text string) (cpus []CPU, err error) {
	const (
		amd64InterruptFlag = 1 << 9
		arm64InterruptMask = 1 << 7
	)
	hex := func(digits string) uint64 {
		n, _ := strconv.ParseUint(digits, 16, 64) // the patterns take only digits
		return n
	}
	for _, block := range strings.Split(text, "CPU#")[1:] {
		if m := amd64Registers.FindStringSubmatch(block); m != nil {
			cpus = append(cpus, CPU{PC: hex(m[1]), Masked: hex(m[2])&amd64InterruptFlag == 0, User: m[3] == "3", Halted: m[4] == "1"})
		} else if m := arm64Registers.FindStringSubmatch(block); m != nil {
			cpus = append(cpus, CPU{PC: hex(m[1]), Masked: hex(m[2])&arm64InterruptMask != 0, User: m[3] == "0"})
		} else {
			return nil, errNoRegisters
		}
	}
	if cpus == nil {
		return nil, errNoRegisters
	}
	return cpus, nil
}

// AreParked reports whether all processors wait with their interrupts off, so that none will ever go on.
func AreParked(cpus []CPU) bool {
	return len(cpus) > 0 && !slices.ContainsFunc(cpus, func(c CPU) bool { return !c.Halted || !c.Masked })
}

var dumpedByte = regexp.MustCompile(` 0x([0-9a-f]{2})\b`)

// Peek returns bytes at an address of the first processor's, or fewer if they are not mapped.
func (p *Process) Peek(address uint64, length int) (data []byte) {
	text, _ := p.Ask(context.Background(), fmt.Sprintf("x /%dxb %#x", length, address))
	for _, match := range dumpedByte.FindAllStringSubmatch(text, -1) {
		b, _ := strconv.ParseUint(match[1], 16, 8)
		data = append(data, byte(b))
	}
	return data
}

// EndIfParked kills QEMU once all its processors have stopped for good. It returns when QEMU is gone.
func (p *Process) EndIfParked() {
	ticks := time.NewTicker(time.Second)
	defer ticks.Stop()
	for wasParked := false; ; {
		select {
		case <-p.exited:
			return
		case <-ticks.C:
		}
		cpus, _ := p.CPUs()
		if AreParked(cpus) && wasParked {
			p.stall.Store(new(GuestParked))
			p.Kill()
		}
		wasParked = AreParked(cpus)
	}
}
