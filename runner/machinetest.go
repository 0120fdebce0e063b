package runner

import (
	"context"
	"errors"
	"slices"

	"github.com/bootproof/bootproof/runner/internal/step"
	"github.com/bootproof/bootproof/specs"
)

// A bootRun goes through a test's boot and steps blocks.
type bootRun struct {
	test *specs.Test
	vms  map[*specs.Machine]*VM
	// open are the power-ons that have not been ended, in the order in which they began.
	open []*powerOn
}

// A powerOn is a boot block, and the steps blocks that have gone on with it.
type powerOn struct {
	machine *specs.Machine
	number  int
	blocks  []*specs.Boot
}

// bootNumber returns the number of the last power-on up to one of a test's blocks, from 1.
func bootNumber(t *specs.Test, index int) int {
	number := 1
	for _, boot := range t.Boots[1 : index+1] {
		if !boot.Continues {
			number++
		}
	}
	return number
}

// runTogether runs a test that has several machines.
func runTogether(ctx context.Context, t *specs.Test, opts Options) (err error) {
	run := &bootRun{test: t, vms: map[*specs.Machine]*VM{}}
	defer func() {
		for _, vm := range run.vms {
			err = errors.Join(err, vm.Close())
		}
	}()
	var group Group
	for _, m := range t.Machines {
		log, err := opts.Job.MachineLog(m.Name)
		if err != nil {
			return err
		}
		vm, err := NewVM(m, log, opts)
		if err != nil {
			return err
		}
		run.vms[m] = vm
		if err := group.Add(vm); err != nil {
			return err
		}
	}
	return run.blocks(ctx, 0, len(t.Boots))
}

// blocks runs the blocks from one index up to another, and ends every power-on.
func (r *bootRun) blocks(ctx context.Context, from, to int) error {
	return runBoots(ctx, r.test, from, to, func(ctx context.Context, i int) error {
		err := r.block(ctx, i)
		if err == nil && i == to-1 {
			err = r.endAll(ctx)
		}
		return r.inItsBoot(err)
	})
}

func (r *bootRun) block(ctx context.Context, index int) error {
	t, boot := r.test, r.test.Boots[index]
	on, err := r.powerOnFor(ctx, index)
	if err != nil {
		return err
	}
	on.blocks = append(on.blocks, boot)
	vm := r.vms[on.machine]

	if err := vm.do(ctx, step.BeforeActions(t, index)...); err != nil {
		return err
	}
	for _, action := range boot.Actions {
		if err := doAction(ctx, vm.do, action, step.OutputOf(vm.machine.Out, t.Name)); err != nil {
			return err
		}
	}
	if err := vm.do(ctx, step.AfterActions(t, index)...); err != nil {
		return err
	}
	if boot.LeavesRunning() {
		return nil
	}
	return r.end(ctx, on)
}

// powerOnFor returns the power-on that a block is part of. A boot block ends the last one of its machine.
func (r *bootRun) powerOnFor(ctx context.Context, index int) (*powerOn, error) {
	boot := r.test.Boots[index]
	m := r.test.MachineOf(boot)
	i := slices.IndexFunc(r.open, func(on *powerOn) bool { return on.machine == m })
	if i >= 0 && boot.Continues {
		return r.open[i], nil
	}
	if i >= 0 {
		if err := r.end(ctx, r.open[i]); err != nil {
			return nil, err
		}
	}
	on := &powerOn{machine: m, number: bootNumber(r.test, index)}
	r.open = append(r.open, on)
	return on, nil
}

// end switches a machine off, and checks what its blocks ask of it then.
func (r *bootRun) end(ctx context.Context, on *powerOn) error {
	if err := r.vms[on.machine].do(ctx, step.EndOfBoot(on.blocks)...); err != nil {
		return inBoot(r.inItsBoot(err), on.number)
	}
	r.open = slices.DeleteFunc(r.open, func(other *powerOn) bool { return other == on })
	return nil
}

// endAll begins with the machine that came on last, so that a client does not see its server go.
func (r *bootRun) endAll(ctx context.Context) error {
	for len(r.open) > 0 {
		if err := r.end(ctx, r.open[len(r.open)-1]); err != nil {
			return err
		}
	}
	return nil
}

// inItsBoot gives a failure that names a machine the number of that machine's power-on.
func (r *bootRun) inItsBoot(err error) error {
	failure := failureIn(err)
	for _, on := range r.open {
		if failure != nil && failure.Machine == on.machine.Name {
			return inBoot(err, on.number)
		}
	}
	return err
}
