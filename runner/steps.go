package runner

import (
	"cmp"
	"context"
	"fmt"
	"io"

	"github.com/bootproof/bootproof/runner/internal/lab"
	"github.com/bootproof/bootproof/runner/internal/step"
	"github.com/bootproof/bootproof/specs"
)

// Step does what a step block of a boot does, on a machine that is on. The files that it writes are named by their paths.
// Meanwhile the console is judged for faults, and for what the last [VM.Await] rejected. A verdict is a [*Failure].
func (vm *VM) Step(ctx context.Context, action specs.Action) error {
	return doAction(ctx, vm.do, action, step.Output{})
}

// Run is [VM.Step] for an action that has a Run, and also gives the command's output. Either writer may be nil.
func (vm *VM) Run(ctx context.Context, action specs.Action, stdout, stderr io.Writer) error {
	forCaller := func(ctx context.Context, steps ...lab.Step) error {
		if run, ok := steps[0].(*step.Run); ok {
			run.ForCaller, run.Stdout, run.Stderr = true, cmp.Or(stdout, io.Discard), cmp.Or(stderr, io.Discard)
		}
		return vm.do(ctx, steps...)
	}
	return doAction(ctx, forCaller, action, step.Output{})
}

// doAction does an action within its time limit, and gives a failure the action's line.
func doAction(ctx context.Context, do func(context.Context, ...lab.Step) error, action specs.Action, out step.Output) error {
	s, err := step.OfAction(action, out)
	if err != nil {
		return err
	}
	if action.Timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, action.Timeout)
		defer cancel()
	}
	err = do(ctx, s)
	if failure := failureIn(err); failure != nil && action.Pos.Line > 0 {
		failure.Message = fmt.Sprintf("line %d: %s", action.Pos.Line, failure.Message)
	}
	return err
}
