package lab

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/device"
	"github.com/bootproof/bootproof/internal/vm/vnet"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
)

// A Group is machines that share their networks, and that one goroutine drives. The zero value has none.
// While a step is under way on one of them, the others stand by: a fault in any that is on ends the step.
type Group struct {
	members  []*Machine
	networks *vnet.Networks
}

// Join makes the machine one of a group. Nil stands for the lab's own. Only the first to join may be on.
func (m *Machine) Join(g *Group) error {
	if g == nil {
		g = &m.lab.group
	}
	switch {
	case m.group != nil:
		return fmt.Errorf("machine.%s is in a group already", m.VM.Name)
	case len(g.members) == 0:
		g.networks = m.VM.Networks
	case m.VM.Running():
		return fmt.Errorf("machine.%s must be off to join others", m.VM.Name)
	}
	m.group, m.VM.Networks = g, g.networks
	g.members = append(g.members, m)
	device.Introduce(m.VM)
	return nil
}

func (m *Machine) leaveGroup() {
	if g := m.group; g != nil {
		g.members = slices.DeleteFunc(g.members, func(other *Machine) bool { return other == m })
	}
}

// requireAlone refuses what cannot take in the other machines of the group.
func (m *Machine) requireAlone(what string) error {
	if m.group != nil && len(m.group.members) > 1 {
		return fmt.Errorf("%s is of one machine, and this test has %d", what, len(m.group.members))
	}
	return nil
}

// CheckSweep reports an error if the machine has others beside it, which the states of a sweep would lack.
func (m *Machine) CheckSweep() error { return m.requireAlone("a sweep of power cuts") }

// perform does a step, and returns its error with the machine that this is of.
func (m *Machine) perform(ctx context.Context, s Step) (*Machine, error) {
	if m.group == nil {
		return m, diagnose.Classify(s.Do(ctx, m))
	}
	return m.group.watch(ctx, m, func(ctx context.Context) error { return s.Do(ctx, m) })
}

// Linger watches the other machines of the group until ctx ends, or one of them fails.
func (m *Machine) Linger(ctx context.Context) error {
	if m.group == nil {
		return nil
	}
	_, err := m.group.watch(ctx, m, func(ctx context.Context) error {
		<-ctx.Done()
		return nil
	})
	return err
}

// watch does work on one machine while the others stand by. A fault of theirs wins over what came of the work, which it may have caused.
func (g *Group) watch(ctx context.Context, active *Machine, work func(context.Context) error) (culprit *Machine, err error) {
	working, interrupt := context.WithCancel(ctx)
	defer interrupt()
	wereOn := slices.DeleteFunc(slices.Clone(g.members), func(m *Machine) bool { return !m.VM.Running() })

	var watchers sync.WaitGroup
	var first sync.Once
	for _, m := range wereOn {
		if m == active || m.Boot == nil || !m.Boot.CanStandBy() {
			continue
		}
		watchers.Go(func() {
			if fault := m.Boot.StandBy(working); fault != nil {
				first.Do(func() { culprit, err = m, fault })
				interrupt()
			}
		})
	}
	own := work(working)
	interrupt()
	watchers.Wait()

	for _, m := range append(wereOn, active) {
		if m.report != nil && (m.VM.Running() || slices.Contains(wereOn, m)) {
			m.report.lastOn = time.Now()
		}
	}
	if culprit == nil {
		culprit, err = active, own
	}
	return culprit, culprit.named(diagnose.Classify(err))
}

// named has an error say which machine it is of.
func (m *Machine) named(err error) error {
	if failure := diagnose.FailureIn(err); failure != nil {
		failure.Machine = m.VM.Name
		failure.Message = fmt.Sprintf("machine.%s: %s", m.VM.Name, failure.Message)
	}
	if errors.Is(err, vm.ErrOff) {
		return fmt.Errorf("machine.%s: %w", m.VM.Name, err)
	}
	return err
}
