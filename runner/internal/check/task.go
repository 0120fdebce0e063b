package check

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bootproof/bootproof/internal/textfile"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/shell"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
)

// A Task is work that goes on while a boot is watched.
type Task struct {
	// Awaited says what the work waits for, as in "the unit nginx.service".
	Awaited string
	// Work runs on a goroutine of its own, so it must not use the machine. It must return once ctx has ended.
	// If the machine fails, that failure is ctx's cause.
	Work func(ctx context.Context) error
	// Resets says whether the machine may restart meanwhile.
	Resets ResetRule
	// Outcome, unless empty, is an ending that is no fault by itself. The work hears of it as of a failure, and has the last word.
	Outcome diagnose.Fault
	// Grace is how long the work may go on once the machine has stopped at the prompt of a firmware or a loader.
	Grace time.Duration
}

// A ResetRule says whether a machine may restart under a task.
type ResetRule int

// The rules.
const (
	AllowedResets ResetRule = iota // as often as the last wait allowed
	NoReset
	OneReset // which does not count against those that are allowed
)

// ErrReset says that the machine has restarted as it was allowed to, and so has ended a task.
var ErrReset = errors.New("the machine has restarted")

// Watch runs a task, and meanwhile judges the console: for faults, and for what the last wait forbade.
// It returns the machine's failure if there is one, and otherwise what the work returns.
func (b *Boot) Watch(ctx context.Context, task Task) error {
	if b.off {
		return vm.ErrOff
	}
	running, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	job := startJob(running, task)

	known, resets := len(b.endings), b.resets
	w, err := newWait(b, append(b.rulesFor(task.Resets), job))
	if err == nil {
		w.wake, w.grace.length = job.finished, task.Grace
		err = w.run(ctx)
	}
	if task.Resets == OneReset {
		b.resets = resets
	}

	cause := err
	if len(b.endings) > known || errors.Is(err, ErrReset) {
		cause = fmt.Errorf("%w: %w", shell.ErrGone, err)
	}
	if ctx.Err() == nil { // otherwise the work is hearing of that
		cancel(cause)
	}
	<-job.finished.Done()
	return w.concludeTask(job, err)
}

// rulesFor returns the checks that a task is held to.
func (b *Boot) rulesFor(resets ResetRule) List {
	rules := slices.Clone(b.rules)
	if resets != AllowedResets {
		rules = slices.DeleteFunc(rules, func(c Check) bool {
			_, isResets := c.(*Resets)
			return isResets
		})
	}
	if resets == OneReset {
		rules = append(rules, &Resets{Most: b.resets + 1})
	}
	return rules
}

// rules returns the checks that allow or forbid something, and await nothing.
func (l List) rules() (rules List) {
	for _, c := range l {
		switch c.(type) {
		case *Reject, *NotFetched, *Resets:
			rules = append(rules, c)
		}
	}
	return rules
}

// concludeTask weighs what came of a job against the error of the wait beside it.
func (w *wait) concludeTask(job *job, waitErr error) error {
	machines := diagnose.FailureIn(waitErr)
	switch {
	case waitErr == nil, machines != nil && machines.Fault == diagnose.Timeout:
		return w.explainJob(job)
	case machines != nil && machines.Fault == job.Outcome:
		w.reach(job.Outcome)
		w.isConcluded = true
		return w.explainJob(job)
	}
	return w.failed(waitErr)
}

// explainJob returns the error of a job. If that is a verdict with no evidence of its own, it gets the console's.
func (w *wait) explainJob(job *job) error {
	w.facts.Duration = w.boot.Age()
	if failure := diagnose.FailureIn(job.err); failure != nil {
		return failure
	}
	failure := diagnose.FailureIn(diagnose.Classify(job.err))
	if errors.Is(job.err, context.DeadlineExceeded) {
		failure = diagnose.Failf(diagnose.Timeout, "timeout: after %s, still waiting for %s", seconds(w.facts.Duration), job.Awaited)
	}
	if failure == nil {
		return job.err
	}
	w.boot.explain(failure)
	if timeout, ok := errors.AsType[*shell.TimeoutError](job.err); ok && failure.Cause == "" {
		failure.Cause = textfile.Printable(timeout.Cause)
	}
	return failure
}

// A job is a task that has been started, as a check that holds once it has ended.
type job struct {
	Task
	// finished is done once err is set.
	finished context.Context
	err      error
}

func startJob(ctx context.Context, task Task) *job {
	finished, finish := context.WithCancel(context.Background())
	j := &job{Task: task, finished: finished}
	go func() {
		defer finish()
		j.err = task.Work(ctx)
	}()
	return j
}

func (j *job) watch(w *wait) watcher {
	resets := w.boot.resets
	return watcher{
		advance: func(context.Context) error {
			if w.boot.resets > resets {
				return ErrReset
			}
			return nil
		},
		awaited: func() string {
			// If the work has found QEMU gone, the console has yet to say why.
			if j.finished.Err() == nil || errors.Is(j.err, vm.ErrOff) {
				return j.Awaited
			}
			return ""
		},
	}
}
