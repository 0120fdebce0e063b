package step

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/bootproof/bootproof/runner/internal/check"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
	"github.com/bootproof/bootproof/runner/internal/lab"
	"github.com/bootproof/bootproof/specs"
)

// Finish is [PowerOff] with a verdict. It fails if a fault has arrived that no wait has read, or something that the checks forbid.
type Finish struct {
	Checks check.List `json:"checks,omitempty"`
	// KeepsRules has it forbid what the last wait did, in place of the checks.
	KeepsRules bool `json:"keeps_rules,omitempty"`
}

// FinishOf returns the step that ends a boot block.
func FinishOf(boot *specs.Boot) *Finish {
	return &Finish{Checks: check.OfBoot(&specs.Boot{Reject: boot.Reject, NotFetched: boot.NotFetched})}
}

// Do implements [lab.Step].
func (f *Finish) Do(ctx context.Context, m *lab.Machine) error {
	switch {
	case m.Guest != nil && m.VM.Running():
		return errors.Join(m.PowerOff(), diagnose.LatePanic(m.Guest.Console()))
	case m.Boot != nil && f.KeepsRules:
		return m.Boot.Finish(ctx, m.Boot.Rules())
	case m.Boot != nil:
		return m.Boot.Finish(ctx, f.Checks)
	}
	return nil
}

// Assertions implements [Asserter].
func (f *Finish) Assertions() json.Marshaler { return f.Checks }
