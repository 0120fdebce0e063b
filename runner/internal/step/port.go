package step

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/shell"
	"github.com/bootproof/bootproof/runner/internal/check"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
	"github.com/bootproof/bootproof/runner/internal/lab"
	"github.com/bootproof/bootproof/specs"
)

// Port waits until the guest listens on a port, at any address.
type Port struct {
	patient
	Number   int            `json:"number"`
	Protocol specs.Protocol `json:"protocol"`
}

// Summary implements [lab.Summarized].
func (p *Port) Summary() string { return fmt.Sprintf("%s port %d", p.Protocol, p.Number) }

// Vet implements [vm.Vetted].
func (p *Port) Vet(v *vm.Vetting) {
	v.Require(p.Protocol == specs.TCP || p.Protocol == specs.UDP, "protocol")
}

// Do implements [lab.Step].
func (p *Port) Do(ctx context.Context, m *lab.Machine) error {
	// A kernel may have no IPv6.
	exec := fmt.Sprintf("cd /proc/net && cat %[1]s && { [ ! -e %[1]s6 ] || cat %[1]s6; }", p.Protocol)
	task := check.Task{Awaited: fmt.Sprintf("the guest to listen on %s port %d", p.Protocol, p.Number)}

	return onSystem(ctx, m, task, func(ctx context.Context, s system) error {
		var open []int
		err := poll(ctx, func() (bool, error) {
			table, err := s.ask(ctx, exec, "")
			if err != nil {
				return false, err
			}
			if table.status != 0 {
				return false, diagnose.Failf(diagnose.ShellFailed, "the guest's ports cannot be read from /proc/net: %s", table.problem())
			}
			open = listeningPorts(table.stdout, p.Protocol)
			return slices.Contains(open, p.Number), nil
		})
		if errors.Is(err, context.DeadlineExceeded) {
			return &shell.TimeoutError{Cause: fmt.Sprintf("it listens on these %s ports: %v", p.Protocol, open)}
		}
		return err
	})
}

// listeningPorts reads the kernel's table of sockets, in which a line has a number, two addresses in hex, and a state.
func listeningPorts(table string, protocol specs.Protocol) (ports []int) {
	const listening, unconnected = "0A", "07"
	wanted := listening
	if protocol == specs.UDP {
		wanted = unconnected
	}
	for line := range strings.Lines(table) {
		fields := strings.Fields(line)
		if len(fields) < 4 || fields[3] != wanted {
			continue
		}
		_, digits, _ := strings.Cut(fields[1], ":")
		if port, err := strconv.ParseUint(digits, 16, 16); err == nil {
			ports = append(ports, int(port))
		}
	}
	slices.Sort(ports)
	return slices.Compact(ports)
}
