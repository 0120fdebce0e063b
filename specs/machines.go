package specs

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/zclconf/go-cty/cty"
)

// MachineOf returns the machine that one of the test's boots is on.
func (t *Test) MachineOf(boot *Boot) *Machine { return cmp.Or(boot.On, t.Machine) }

// LeavesRunning reports whether more steps could be done on the machine after this block.
func (boot *Boot) LeavesRunning() bool {
	isShell := boot.Outcome == UEFIShell || boot.Outcome == EmergencyShell
	return !boot.CutPower && boot.Sweep == nil && !boot.endsInSteps() && (boot.Outcome == "" || isShell)
}

// decodeMachines reads which machines a test has.
func (t *Test) decodeMachines(b *body) {
	t.Machine, _ = lookup(b, "machine", refTo[*Machine](b, "machine"))
	machines := list(b, "machines", refTo[*Machine](b, "machine"))
	for i, m := range machines {
		if slices.Contains(machines[:i], m) {
			b.fail("machines", "%s occurs twice", m.Address())
		}
	}
	switch {
	case len(machines) > 1:
		t.Machine, t.Machines = machines[0], machines
	case len(machines) == 1:
		t.Machine = machines[0]
	case b.has("machines") && !b.failed("machines"):
		b.fail("machines", "the list is empty")
	}
	if t.Machines != nil && t.Checkpoint {
		b.fail("checkpoint", "a checkpoint saves one machine, and this test has %d", len(t.Machines))
		t.Checkpoint = false
	}
}

// decodeBoots reads a test's boot and steps blocks.
func (t *Test) decodeBoots(b *body) {
	for _, child := range b.children(unlabelled, "boot", "steps") {
		child.read(func(child *body) { t.Boots = append(t.Boots, t.decodeBlock(child, b)) })
	}
	b.l.later(func() {
		allKnown := !b.incomplete && !slices.ContainsFunc(t.Boots, func(boot *Boot) bool { return boot.On == nil })
		for _, m := range t.Machines {
			if allKnown && len(t.Boots) > 0 && t.lastOn(m) == nil && !b.failed("machines") {
				b.fail("machines", "no boot is on %s, so it would stay off", m.Address())
			}
		}
	})
}

// lastOn returns the last block so far that is on a machine, or nil.
func (t *Test) lastOn(m *Machine) *Boot {
	for _, boot := range slices.Backward(t.Boots) {
		if t.Machines == nil || boot.On == m {
			return boot
		}
	}
	return nil
}

// decodeBlock reads a boot or a steps block of the test that the other body has.
func (t *Test) decodeBlock(b, test *body) *Boot {
	on := t.decodeOn(b, test)
	isUnknown := test.failed("machines") || t.Machines != nil && on == nil
	// What a block says of drives and devices is checked against its own machine.
	single := t
	if t.Machines != nil || isUnknown {
		single = &Test{Block: t.Block, Machine: on, Machines: t.Machines}
	}
	boot := single.decodeBoot(b)
	boot.On, boot.Continues = on, b.Type == "steps"
	if boot.Continues && !isUnknown {
		t.continueBoot(b, boot, t.lastOn(on))
	}
	return boot
}

// decodeOn returns nil unless the test has several machines.
func (t *Test) decodeOn(b, test *body) *Machine {
	on, _ := lookup(b, "on", func(v cty.Value) (*Machine, error) {
		m, err := refTo[*Machine](b, "machine")(v)
		if err == nil && t.Machines != nil && !slices.Contains(t.Machines, m) && !test.failed("machines") {
			return nil, fmt.Errorf("%s is not one of the test's machines", m.Address())
		}
		return m, err
	})
	if t.Machines == nil {
		b.l.later(func() {
			if on != nil && t.Machine != nil && on != t.Machine && !test.failed("machines") {
				b.fail("on", "the test has only %s; list all of its machines in machines = [...]", t.Machine.Address())
			}
		})
		return nil
	}
	if b.isNull("on") {
		var addresses []string
		for _, m := range t.Machines {
			addresses = append(addresses, m.Address())
		}
		b.lacks("needs on, to say which machine it is for: %s", strings.Join(addresses, " or "))
	}
	return on
}

// continueBoot holds a steps block to the rules of the last block on its machine, which may be nil.
func (t *Test) continueBoot(b *body, steps, last *Boot) {
	b.onlyWith(false, "a boot; steps go on with a machine that is running",
		"boot_order", "reset_nvram", "bootenv", "cut_power_at", "lps", "properties")
	switch {
	case last == nil && t.Resume == nil:
		b.failBlock("the machine has not been switched on; put a boot ahead of these steps")
	case last == nil:
	case !last.LeavesRunning():
		b.failBlock("the machine is not running, as the block at %s ends its boot; make this one a boot", last.Pos)
	default:
		steps.Reject = slices.Concat(last.Reject, steps.Reject)
		steps.NotFetched = slices.Concat(last.NotFetched, steps.NotFetched)
		steps.Resets = max(last.Resets, steps.Resets)
	}
}
