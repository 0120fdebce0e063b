package lab

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/device"
	"github.com/bootproof/bootproof/internal/vm/resume"
	"github.com/bootproof/bootproof/runner/internal/check"
)

// incremental is what a machine keeps of its power-ons that save states.
type incremental struct {
	// ahead is the power-on that is under way, or nil. isSaving is set until that has had input.
	ahead    *resume.Boot
	isSaving bool
	// reads has what each device has read in all power-ons, by its index. hasUnseenReads is set if one did not note them.
	reads          map[int][]tree.Range
	hasUnseenReads bool
}

// A Patient step gives the machine no input but by a wait's answers, or by [Machine.Shell]. Any other ends the saving of states.
type Patient interface {
	Step
	IsPatient()
}

// PowerOnAhead is [Machine.PowerOn] that starts from the latest saved state which the drives and a plan allow, and saves more.
// The machine's setup must have a place for states.
func (m *Machine) PowerOnAhead(ctx context.Context, order device.Decision, plan check.Plan) error {
	if plan.HasBudget() {
		return m.powerOnCold(ctx, order, "it has a budget")
	}
	if err := m.EndBoot(); err != nil {
		return err
	}
	before, err := m.VM.Save()
	if err != nil {
		return err
	}

	err = m.startAhead(ctx, order, plan.Accepts)
	if unknowable, ok := errors.AsType[*vm.UnknowableError](err); ok {
		m.Boot = nil
		return m.powerOnCold(ctx, order, unknowable.Reason)
	}
	if err == nil || m.ahead == nil || m.ahead.ResumedAt() == 0 || ctx.Err() != nil {
		return err
	}

	reason := fmt.Sprint("its saved state could not be used: ", err)
	_ = m.VM.Kill() // what it has written is dropped, and so are its errors
	if err := m.VM.Load(before); err != nil {
		return err
	}
	err = m.startAhead(ctx, order, nil)
	m.Boot.NoteCold(reason)
	return err
}

func (m *Machine) powerOnCold(ctx context.Context, order device.Decision, reason string) error {
	err := m.PowerOn(ctx, order, false)
	if m.Boot != nil {
		m.Boot.NoteCold(reason)
	}
	return err
}

func (m *Machine) startAhead(ctx context.Context, order device.Decision, accept resume.Acceptor) (err error) {
	m.newBoot(order)
	// One that has met a damaged entry takes no more.
	states := &cache.Cache{Dir: m.States.Dir, Limit: m.States.Limit}
	if m.ahead, err = resume.Begin(m.VM, states, accept); err != nil {
		return err
	}
	m.isSaving = true
	return m.Boot.StartAhead(ctx, m.ahead)
}

func (m *Machine) stopSaving() {
	if m.isSaving {
		m.isSaving = false
		m.ahead.StopSaving()
	}
}

// saveUntilStarted puts off a login while there are states to save.
func (m *Machine) saveUntilStarted(ctx context.Context, awaited string) error {
	if !m.isSaving {
		return nil
	}
	defer m.stopSaving()
	return m.Boot.AwaitStart(ctx, awaited)
}

// endAhead gives a machine that is off what it wrote in a power-on that saved states.
func (m *Machine) endAhead() error {
	ahead := m.ahead
	if ahead == nil {
		return nil
	}
	m.ahead, m.isSaving = nil, false
	if m.reads == nil {
		m.reads = map[int][]tree.Range{}
	}
	for i := range ahead.Recording.Drives {
		m.reads[i] = tree.Union(append(m.reads[i], ahead.Reads(i)...))
	}
	return m.VM.EndRecording(ahead.Recording, time.Time{})
}

// Reads returns what each device of a machine that is off has ever read, by its index, and whether that is known.
func (m *Machine) Reads() (map[int][]tree.Range, bool) {
	return m.reads, m.reads != nil && !m.hasUnseenReads
}
