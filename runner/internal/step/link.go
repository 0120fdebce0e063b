package step

import (
	"context"

	"github.com/bootproof/bootproof/internal/vm/device"
	"github.com/bootproof/bootproof/runner/internal/lab"
)

// Link puts in or pulls out a machine's network cables, whether the power is on or off.
type Link struct {
	Up bool `json:"up"`
	// Network is empty for all that the machine is on.
	Network string `json:"network,omitempty"`
}

// Do implements [lab.Step].
func (l *Link) Do(ctx context.Context, m *lab.Machine) error {
	return device.SetLink(ctx, m.VM, l.Network, l.Up)
}

// Summary implements [lab.Summarized].
func (l *Link) Summary() string {
	state := "down"
	if l.Up {
		state = "up"
	}
	if l.Network == "" {
		return "link " + state
	}
	return "link to " + l.Network + " " + state
}
