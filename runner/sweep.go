package runner

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/runner/internal/check"
	"github.com/bootproof/bootproof/runner/internal/step"
	"github.com/bootproof/bootproof/runner/internal/sweep"
	"github.com/bootproof/bootproof/specs"
)

// RecordNextBoot has the writes of the next power-on recorded, as [VM.CutPower] and [VM.Sweep] need.
func (vm *VM) RecordNextBoot() { vm.recordsNext = true }

// CutPower ends a recorded power-on as if the power had failed at the last marker that was expected.
// The drives lose all that they had not flushed by then.
func (vm *VM) CutPower() error { return vm.do(context.Background(), &step.CutPower{}) }

// Sweep ends a recorded power-on, once its system has written out what it had in memory.
// It calls try for each state that a cut during it could have left, up to the first error.
// try gets a machine that is off in that state, which Sweep closes. Several calls may run at once, if the VM has a job.
//
// If the error is a [*Failure], its Cut says which state that was. The counts are nil if there were no states to try.
func (vm *VM) Sweep(ctx context.Context, want specs.Sweep, try func(context.Context, *VM) error) (*Sweep, error) {
	return vm.sweep(ctx, want, Shard{}, &sweeper{try: try})
}

// sweep is Sweep for one shard of the states, by a sweeper that says how to try them.
func (vm *VM) sweep(ctx context.Context, want specs.Sweep, shard Shard, s *sweeper) (*Sweep, error) {
	plan, err := vm.planSweep(ctx, want, shard)
	if err != nil {
		return nil, err
	}
	vm.machine.ReportBoot() // ahead of the boots of a state that fails
	s.vm, s.job, s.failed = vm, vm.opts.Job.child(io.Discard), map[int]*attempt{}
	s.job.spread(ctx, func() bool {
		return plan.TryNext(ctx, func(t sweep.Trial) error { return s.attempt(ctx, t) })
	})
	counts := Sweep(plan.Counts)

	bad, err := plan.Bad()
	if err == nil {
		return &counts, ctx.Err()
	}
	if failure := failureIn(err); failure != nil {
		failure.Cut = cutOf(plan.Describe(bad))
	}
	return &counts, errors.Join(err, s.keepOnly(bad))
}

func (vm *VM) planSweep(ctx context.Context, want specs.Sweep, shard Shard) (*sweep.Sweep, error) {
	m := vm.machine
	if err := m.CheckSweep(); err != nil {
		return nil, err
	}
	if m.Recording() != nil {
		if err := vm.do(ctx, &step.WriteBack{}, &step.Finish{}); err != nil {
			return nil, err
		}
	}
	if m.Recorded != nil && m.StoppedEarly {
		return nil, errors.New("the machine was switched off with writes that may have been only in its memory; sweep while it runs")
	}
	after := step.SweepAfter{NeedsWrites: true}
	if want.After != nil {
		after.Marker = new(check.Marker(*want.After))
	}
	if err := vm.do(ctx, &after); err != nil {
		return nil, err
	}
	return sweep.Plan(ctx, m.Recorded, m.VM.Arch, want, after.At, shard.Has)
}

// A sweeper gives each state of a sweep a machine and a job of its own.
type sweeper struct {
	try func(context.Context, *VM) error
	// states, unless nil, is where the boots share their states.
	states *cache.Cache
	// infers is set if try judges nothing of the drives but through the guest.
	infers bool

	vm  *VM
	job *Job

	mu     sync.Mutex
	failed map[int]*attempt // by state
}

// An attempt is the run from one state.
type attempt struct {
	job *Job
	log bytes.Buffer
}

func (s *sweeper) attempt(ctx context.Context, t sweep.Trial) error {
	if t.InferPass() {
		return nil
	}
	s.job.progress(fmt.Sprintf("%s: power cut %d of %d", s.job.name, t.Number, t.Total))
	a := &attempt{}
	a.job = s.job.child(&a.log)

	err := s.tryState(ctx, t, a.job)
	if err == nil {
		return a.job.end()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failed[t.State] = a
	return err
}

func (s *sweeper) tryState(ctx context.Context, t sweep.Trial, job *Job) error {
	opts := s.vm.opts
	opts.Job = job
	job.lab.Hide(s.vm.machine.Lab().Secrets()...)
	setup := opts.setup(job)
	setup.States = s.states
	m, err := job.lab.Add(setup, t.Machine)
	if err != nil {
		return err
	}
	m.Spec = s.vm.machine.Spec

	crashed := &VM{machine: m, opts: opts}
	err = s.try(ctx, crashed)
	err = errors.Join(err, crashed.Close())
	if reads, known := m.Reads(); err == nil && known && s.infers {
		t.NotePass(reads)
	}
	return err
}

// keepOnly gives the test the log, the boots and the steps of one state that has failed, and drops those of the others.
func (s *sweeper) keepOnly(state int) (err error) {
	for other, a := range s.failed {
		if other != state {
			err = errors.Join(err, a.job.end())
		}
	}
	bad := s.failed[state]
	_, _ = bad.log.WriteTo(s.vm.machine.VM.Log()) // that keeps its error for Close
	return errors.Join(err, s.vm.opts.Job.adopt(bad.job))
}
