package runner

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/bootproof/bootproof/runner/internal/lab"
	"github.com/bootproof/bootproof/runner/internal/step"
	"github.com/bootproof/bootproof/specs"
)

// SpecTest returns the test that a test block describes. Its artifacts must be built before it runs.
// Tests that share checkpoints boot a saved machine only once. With nil, each has its own.
func SpecTest(t *specs.Test, checkpoints *Checkpoints, opts Options) Test {
	test := Test{Name: t.Name}
	switch {
	case t.Guest != nil:
		test.Memory, test.CPUs = t.Guest.Memory, t.Guest.CPUs
	case t.Machines != nil:
		test.Machines = len(t.Machines)
		for _, m := range t.Machines {
			test.Memory += m.Memory
			test.CPUs += m.CPUs
		}
	default:
		test.Memory, test.CPUs = t.Machine.Memory, t.Machine.CPUs
	}

	test.Run = func(ctx context.Context, job *Job) (result Result, err error) {
		opts := opts
		opts.Job = job
		switch {
		case t.Guest != nil:
			err = runGuestTest(ctx, t, opts)
		case t.Machines != nil:
			err = runTogether(ctx, t, opts)
		default:
			result, err = runMachineTest(ctx, t, checkpoints, opts)
		}
		result.File, result.Line, result.Failure = t.Pos.File, t.Pos.Line, failureIn(err)
		if result.Failure != nil {
			err = nil // it is a verdict, and the test has run
		}
		return result, err
	}
	return test
}

// runBoots runs some of a test's boots under its time limits, and gives a failure the number of its boot.
func runBoots(ctx context.Context, t *specs.Test, from, to int, run func(ctx context.Context, index int) error) error {
	ctx, cancel := context.WithTimeout(ctx, t.Timeout)
	defer cancel()
	for i := from; i < to; i++ {
		ctx, cancel := context.WithTimeout(ctx, cmp.Or(t.Boots[i].Timeout, t.Timeout))
		err := run(ctx, i)
		cancel()
		if err != nil {
			return inBoot(err, bootNumber(t, i))
		}
	}
	return nil
}

// inBoot gives a failure the number of its boot, unless it has one.
func inBoot(err error, number int) error {
	if failure := failureIn(err); failure != nil {
		failure.Boot = cmp.Or(failure.Boot, number)
	}
	return err
}

func runGuestTest(ctx context.Context, t *specs.Test, opts Options) error {
	g := NewGuest(t.Guest, opts.Job, opts)
	if err := g.open(); err != nil {
		return err
	}
	out := step.OutputOf(g.machine.Out, t.Name)
	err := runBoots(ctx, t, 0, len(t.Boots), func(ctx context.Context, i int) (err error) {
		g.machine.Observe(func() bool {
			if err = g.runActions(ctx, t.Boots[i], out); err == nil {
				err = g.do(ctx, &step.Finish{})
			}
			err = errors.Join(err, g.machine.PowerOff())
			return true
		})
		return err
	})
	return errors.Join(err, g.Close())
}

func (g *Guest) runActions(ctx context.Context, boot *specs.Boot, out step.Output) error {
	do := func(ctx context.Context, steps ...lab.Step) error { return g.do(ctx, steps[0]) }
	for _, a := range boot.Actions {
		if a.Pos == boot.Pos {
			a.Pos = specs.Pos{} // the boot's number says where that is
		}
		if err := doAction(ctx, do, a, out); err != nil {
			return err
		}
	}
	return nil
}

// runMachineTest returns a result that has only the test's time and its sweep.
func runMachineTest(ctx context.Context, t *specs.Test, checkpoints *Checkpoints, opts Options) (result Result, err error) {
	if checkpoints == nil {
		checkpoints = &Checkpoints{}
		defer func() { err = errors.Join(err, opts.Job.Defer(checkpoints.Close)) }()
	}
	var saved *savedTest
	var saves bool
	if t.Checkpoint {
		saved, saves = checkpoints.claim(t)
	}
	if t.Resume != nil {
		// That time is the other test's. An error comes again when this one resumes.
		_, _ = checkpoints.await(ctx, t.Resume, opts.Job, opts)
	}

	start := time.Now()
	test := &machineTest{Test: t, opts: opts, checkpoints: checkpoints}
	vm, err := test.run(ctx)
	if saves {
		saved.fill(vm, err)
	} else if vm != nil {
		err = errors.Join(err, vm.Close())
	}
	return Result{Duration: Seconds(time.Since(start)), Sweep: test.sweep}, err
}

// A machineTest is one run of a test of a machine.
type machineTest struct {
	*specs.Test
	opts        Options
	checkpoints *Checkpoints
	// sweep is set once one has been made.
	sweep *Sweep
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

	swept := slices.IndexFunc(t.Boots, func(b *specs.Boot) bool { return b.Sweep != nil })
	if swept < 0 {
		return vm, t.boot(ctx, vm, 0, len(t.Boots))
	}
	if err := t.boot(ctx, vm, 0, swept+1); err != nil {
		return vm, err
	}
	states, remove := t.opts.sweepStates()
	defer remove()
	later := func(ctx context.Context, crashed *VM) error { return t.boot(ctx, crashed, swept+1, len(t.Boots)) }
	s := &sweeper{try: later, states: states, infers: !readsDrives(t.Boots[swept+1:])}
	t.sweep, err = vm.sweep(ctx, *t.Boots[swept].Sweep, t.opts.Job.opts.Shard, s)
	return vm, inBoot(err, bootNumber(t.Test, swept))
}

// boot runs the boot blocks from one index up to another.
func (t *machineTest) boot(ctx context.Context, vm *VM, from, to int) error {
	run := &bootRun{test: t.Test, vms: map[*specs.Machine]*VM{t.Machine: vm}}
	return run.blocks(ctx, from, to)
}
