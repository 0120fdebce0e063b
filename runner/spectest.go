package runner

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/bootproof/bootproof/specs"
)

// SpecTest returns the test that a test block describes. Its artifacts must be built before it runs.
// Tests that share checkpoints boot a saved machine only once. With nil, each has its own.
func SpecTest(t *specs.Test, checkpoints *Checkpoints, opts Options) Test {
	test := Test{Name: t.Name, Run: func(ctx context.Context, job *Job) (result Result, err error) {
		opts, shared := opts, checkpoints
		if opts.Job = job; shared == nil {
			shared = &Checkpoints{}
			defer func() { err = errors.Join(err, job.Defer(shared.Close)) }()
		}
		result.File, result.Line = t.Pos.File, t.Pos.Line
		if t.Guest != nil {
			g := NewGuest(t.Guest, job, opts)
			err = runBoots(ctx, t, 0, len(t.Boots), func(ctx context.Context, i int) error { return g.runBoot(ctx, t.Name, t.Boots[i]) })
		} else {
			err = (&machineTest{Test: t, opts: opts, checkpoints: shared}).runAndReport(ctx, &result)
		}
		if failure, ok := errors.AsType[*Failure](err); ok {
			result.Failure, err = failure, nil
		}
		return result, err
	}}
	if t.Guest != nil {
		test.Memory, test.CPUs = t.Guest.Memory, t.Guest.CPUs
	} else {
		test.Memory, test.CPUs = t.Machine.Memory, t.Machine.CPUs
	}
	return test
}

// runBoots runs some of a test's boots under its time limits, and gives a failure the number of its boot.
func runBoots(ctx context.Context, t *specs.Test, from, to int, run func(context.Context, int) error) error {
	ctx, cancel := context.WithTimeout(ctx, t.Timeout)
	defer cancel()
	for i := from; i < to; i++ {
		ctx, cancel := context.WithTimeout(ctx, cmp.Or(t.Boots[i].Timeout, t.Timeout))
		err := run(ctx, i)
		cancel()
		if failure, ok := errors.AsType[*Failure](err); ok {
			failure.Boot = i + 1
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// A machineTest is one run of a test of a machine.
type machineTest struct {
	*specs.Test
	opts        Options
	checkpoints *Checkpoints
	// sweep is set once one has been made.
	sweep *Sweep
}

func (t *machineTest) runAndReport(ctx context.Context, result *Result) error {
	var saved *savedTest
	var saves bool
	if t.Checkpoint {
		saved, saves = t.checkpoints.claim(t.Test)
	}
	if t.Resume != nil {
		_, _ = t.checkpoints.await(ctx, t.Resume, t.opts.Job, t.opts) // that time is the other test's, and an error comes again
	}
	start := time.Now()
	vm, err := t.run(ctx)
	if saves {
		saved.fill(vm, err)
	} else if vm != nil {
		err = errors.Join(err, vm.Close())
	}
	result.Duration, result.Sweep = Seconds(time.Since(start)), t.sweep
	return err
}

// run returns the machine, unless there is none, also with an error.
func (t *machineTest) run(ctx context.Context) (vm *VM, err error) {
	if t.Resume != nil {
		vm, err = t.checkpoints.Resume(ctx, t.Resume, t.opts.Job, t.opts)
	} else {
		vm, err = NewVM(t.Machine, t.opts.Job, t.opts)
	}
	if err != nil {
		return nil, err
	}
	end := len(t.Boots)
	for i, boot := range t.Boots {
		if boot.Sweep != nil {
			end = i + 1
		}
	}
	var recorded *recording
	err = runBoots(ctx, t.Test, 0, end, func(ctx context.Context, i int) (err error) {
		recorded, err = t.boot(ctx, vm, i)
		return err
	})
	if err == nil && end < len(t.Boots) {
		err = t.sweepCuts(ctx, vm, recorded, end)
	}
	return vm, err
}

// boot returns the writes of a boot that has a power cut or a sweep.
func (t *machineTest) boot(ctx context.Context, vm *VM, i int) (recorded *recording, err error) {
	defer vm.PowerOff()
	boot, records := t.Boots[i], t.Boots[i].CutPower || t.Boots[i].Sweep != nil
	if err := vm.prepare(ctx, boot); err != nil {
		return nil, err
	}
	if records {
		err = vm.record()
	}
	if err == nil && (i > 0 || t.Resume == nil) {
		err = vm.PowerOn(ctx, boot.BootOrder)
	}
	if err == nil {
		err = vm.Await(ctx, boot)
	}
	if err == nil && t.Checkpoint && i == len(t.Boots)-1 {
		err = vm.save(ctx, t.Name)
	}
	if recorded = vm.recording; err == nil && records {
		err = vm.endRecording(boot.CutPower)
	}
	if vm.PowerOff(); err != nil {
		return nil, err
	}
	return recorded, vm.check(boot.Aftermath)
}
