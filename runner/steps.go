package runner

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/vm/console"
	"github.com/bootproof/bootproof/internal/vm/shell"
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
// For one that has an HTTP, stdout gets the body of the answer.
func (vm *VM) Run(ctx context.Context, action specs.Action, stdout, stderr io.Writer) error {
	forCaller := func(ctx context.Context, steps ...lab.Step) error {
		if run, ok := steps[0].(*step.Run); ok {
			run.ForCaller, run.Stdout, run.Stderr = true, cmp.Or(stdout, io.Discard), cmp.Or(stderr, io.Discard)
		}
		if request, ok := steps[0].(*step.HTTP); ok {
			request.ForCaller, request.Body = true, stdout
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

// summarizeSteps names a few steps that have passed, and counts many.
func summarizeSteps(steps []SerialLine) string {
	const mostNamed = 6
	end := steps[len(steps)-1].At
	if len(steps) > mostNamed {
		return fmt.Sprintf("%d steps by %s", len(steps), end)
	}
	var names []string
	for _, s := range steps {
		names = append(names, s.Text)
	}
	return fmt.Sprintf("%s at %s", strings.Join(names, ", "), end)
}

// linesWithSteps returns a boot's console, with its steps in place of the lines that were typed for them.
func linesWithSteps(r lab.Report) []console.Line {
	lines := slices.DeleteFunc(console.Lines(r.Events), shell.IsOwnLine)
	for _, s := range r.Steps {
		before := len(lines)
		for before > 0 && lines[before-1].At > s.At {
			before--
		}
		lines = slices.Insert(lines, before, console.Line{At: s.At, Text: "[passed] " + s.Text})
	}
	return lines
}
