package step

import (
	"github.com/bootproof/bootproof/runner/internal/check"
	"github.com/bootproof/bootproof/runner/internal/lab"
	"github.com/bootproof/bootproof/specs"
)

// BeforeActions returns the steps of one of a test's boot blocks up to its actions. They are for one use.
func BeforeActions(t *specs.Test, index int) []lab.Step {
	boot := t.Boots[index]
	steps := changesOf(boot)
	first, _ := splitWait(boot)
	wait := &Wait{Checks: check.OfBoot(first)}

	if resumed := index == 0 && t.Resume != nil; !resumed && !boot.Continues {
		plan := &check.Plan{Checks: wait.Checks, ThenShell: beginsWithShell(boot.Actions)}
		steps = append(steps, &PowerOn{Wanted: boot.BootOrder, Record: boot.CutPower || boot.Sweep != nil, Plan: plan})
	}
	return append(steps, wait)
}

// beginsWithShell reports whether the first of some actions waits for a shell.
func beginsWithShell(actions []specs.Action) bool {
	if len(actions) == 0 {
		return false
	}
	first, _ := OfAction(actions[0], Output{}) // doing it reports the error
	_, waits := first.(lab.Patient)
	return waits
}

// splitWait divides what a boot awaits around its actions. The end of the boot comes after them, and is nil if there is none to await.
func splitWait(boot *specs.Boot) (before, after *specs.Boot) {
	if len(boot.Actions) == 0 || boot.Outcome == "" && !boot.CutPower {
		return boot, nil
	}
	before = new(*boot)
	before.Outcome = ""
	after = &specs.Boot{Outcome: boot.Outcome, Reject: boot.Reject, NotFetched: boot.NotFetched, Resets: boot.Resets}
	if boot.CutPower {
		last := len(boot.Expect) - 1
		before.Expect, after.Expect = boot.Expect[:last], boot.Expect[last:]
	}
	return before, after
}

// AfterActions returns the rest of the steps of that block, short of those that end the power-on.
func AfterActions(t *specs.Test, index int) (steps []lab.Step) {
	boot := t.Boots[index]
	if _, last := splitWait(boot); last != nil {
		steps = append(steps, &Wait{Checks: check.OfBoot(last)})
	}
	if t.Checkpoint && index == len(t.Boots)-1 {
		steps = append(steps, &Save{Name: t.Name})
	}
	return steps
}

// EndOfBoot returns the steps that end a power-on: that of a boot block, and of any steps blocks that have gone on with it.
func EndOfBoot(blocks []*specs.Boot) (steps []lab.Step) {
	boot := blocks[len(blocks)-1]
	if boot.Sweep != nil && !boot.CutPower {
		steps = append(steps, &WriteBack{})
	}
	if boot.CutPower {
		steps = append(steps, &CutPower{}) // what came after its marker counts as never having happened
	} else {
		steps = append(steps, FinishOf(boot))
	}

	for _, block := range blocks {
		if checks := check.OfAftermath(block.Aftermath); checks != nil {
			steps = append(steps, &Verify{Checks: checks})
		}
	}
	return steps
}

// changesOf returns the steps that a boot block asks for ahead of its power-on.
func changesOf(boot *specs.Boot) (steps []lab.Step) {
	if boot.DeviceOrder != nil {
		steps = append(steps, &SetPolicy{Policy: *boot.DeviceOrder})
	}
	if boot.LPS != nil {
		steps = append(steps, &SetLPS{Answer: boot.LPS})
	}
	if boot.ResetNVRAM {
		steps = append(steps, &ResetNVRAM{})
	}
	if boot.BootEnv != "" {
		steps = append(steps, &SetBootEnv{Name: boot.BootEnv})
	}
	if len(boot.Unplug)+len(boot.Plug) > 0 {
		steps = append(steps, &Plug{Unplug: boot.Unplug, Plug: boot.Plug})
	}
	return steps
}
