package step

import (
	"context"
	"encoding/json"

	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/runner/internal/check"
	"github.com/bootproof/bootproof/runner/internal/lab"
)

// Wait follows the last power-on until some checks hold.
type Wait struct {
	patient
	Checks check.List `json:"for"`
}

// Do implements [lab.Step].
func (w *Wait) Do(ctx context.Context, m *lab.Machine) error {
	if m.Boot == nil {
		return vm.ErrOff
	}
	began := m.Boot.Age()
	err := check.Wait(ctx, m.Boot, w.Checks)
	if events := m.Boot.Events(); err != nil && len(events) > 0 {
		m.NoteQuiet(events[len(events)-1].At - began)
	}
	return err
}

// Assertions implements [Asserter].
func (w *Wait) Assertions() json.Marshaler { return w.Checks }
