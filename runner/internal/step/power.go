package step

import (
	"context"
	"errors"

	"github.com/bootproof/bootproof/internal/rules/bootorder"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/device"
	"github.com/bootproof/bootproof/runner/internal/check"
	"github.com/bootproof/bootproof/runner/internal/lab"
)

// PowerOn starts a machine afresh.
type PowerOn struct {
	// Wanted, unless it is zero, stands in for the machine's own boot order.
	Wanted bootorder.Order `json:"-"`
	// Record sends the writes to a journal, as a power cut and a sweep need.
	Record bool `json:"record,omitempty"`

	// Plan, unless nil, is what the test does next, by which the boot may skip ahead. A replay is always cold.
	Plan *check.Plan `json:"-"`

	// These are the order that was decided.
	Policy   bootorder.Policy `json:"policy,omitempty"`
	Drives   []string         `json:"drives,omitempty"`
	Source   bootorder.Source `json:"source"`
	LPSError string           `json:"lps_error,omitempty"`
}

func (*PowerOn) startsQEMU() {}

// Prepare implements [lab.Preparer]. It decides the order, which may take a profile server.
func (p *PowerOn) Prepare(ctx context.Context, m *lab.Machine) error {
	if m.VM.Running() {
		if err := m.Do(ctx, &PowerOff{}); err != nil {
			return err
		}
	}
	if n := vm.Find[*device.Netboot](m.VM); n != nil && n.Site == nil {
		if err := m.Do(ctx, &SetBootEnv{}); err != nil {
			return err
		}
	}
	eve, err := need[*device.EVE](m, "boot order")
	if err != nil {
		return err
	}
	decided, err := eve.Decide(ctx, p.Wanted, m.Warn)
	p.Policy, p.Drives, p.Source, p.LPSError = decided.Order.Policy, decided.Order.Drives, decided.Source, decided.LPSError
	return err
}

// Decision returns the order that was decided.
func (p *PowerOn) Decision() device.Decision {
	return device.Decision{Order: bootorder.Order{Policy: p.Policy, Drives: p.Drives}, Source: p.Source, LPSError: p.LPSError}
}

// Vet implements [vm.Vetted].
func (p *PowerOn) Vet(v *vm.Vetting) {
	v.Require(p.Policy == "" || p.Policy == bootorder.USBFirst || p.Policy == bootorder.NoUSB, "boot order")
	v.Require(p.Drives == nil || len(p.Drives) > 0, "boot order")
}

// Do implements [lab.Step].
func (p *PowerOn) Do(ctx context.Context, m *lab.Machine) error {
	if m.Guest != nil {
		return errors.New("a guest is switched on by its commands")
	}
	if p.Plan != nil && m.States != nil && !p.Record {
		return m.PowerOnAhead(ctx, p.Decision(), *p.Plan)
	}
	return m.PowerOn(ctx, p.Decision(), p.Record)
}

// PowerOff cuts the power, if it is on. The drives keep all that has reached them.
type PowerOff struct{}

// Do implements [lab.Step].
func (*PowerOff) Do(_ context.Context, m *lab.Machine) error { return m.PowerOff() }
