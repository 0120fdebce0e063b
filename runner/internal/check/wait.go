package check

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/vm/console"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
)

// A Subject is what a wait judges: a [*Boot] or a [*Command].
type Subject interface {
	common() *session
	// read takes in one more event. The guest may reset the machine so many times in all.
	read(ctx context.Context, resets int) error
	// answer gives an answer to a prompt that has appeared.
	answer(context.Context, Answer) error
	// explain gives a failure its evidence.
	explain(*diagnose.Failure)
	// endedBefore returns the failure of a subject that has ended as it was meant to, but too soon.
	endedBefore(awaited string) *diagnose.Failure
}

// A wait is one call of [Wait].
type wait struct {
	*session
	subject Subject
	// One of these is the subject, and the other is nil.
	boot    *Boot
	command *Command

	watchers []watcher
	// outcome and resets are the endings that are allowed.
	outcome diagnose.Fault
	resets  int
	// reached is set once the outcome has come, and over once nothing more will.
	reached, over bool
	polled        time.Time
	grace         grace
	// wake, unless nil, is done once there is more to judge than events.
	wake context.Context
}

// Wait returns nil once all the checks hold. It returns a [*diagnose.Failure] as soon as one cannot, or when ctx's deadline passes.
//
// It reads an event at a time, so the verdict depends on their order and not on timing.
// Waits on one subject add up: expectations and prompts go on from their last match.
func Wait(ctx context.Context, s Subject, checks List) error {
	w, err := newWait(s, checks)
	if err != nil {
		return err
	}
	if w.boot != nil {
		w.boot.rules = checks.rules()
	}
	onlyForbids := !slices.ContainsFunc(w.watchers, func(c watcher) bool { return c.awaited != nil })
	if err := w.run(ctx); err != nil {
		return w.failed(err)
	}
	w.isConcluded = w.isConcluded || w.reached && (w.over || w.outcome == diagnose.SecureBootViolation)

	// What follows a boot's markers is for later waits, and then for [Boot.Finish]. A command has neither.
	if w.command != nil {
		w.letSentenceEnd(ctx)
	} else if !onlyForbids {
		return nil
	}
	if failure := w.lookAhead(); failure != nil {
		return w.failed(failure)
	}
	return nil
}

func (w *wait) run(ctx context.Context) error {
	for {
		// A fault wins over a marker in the same event.
		if failure := w.broken(); failure != nil {
			return failure
		}
		done, err := w.step(ctx)
		if errors.Is(err, context.DeadlineExceeded) {
			return w.fail(diagnose.Timeout, "timeout: after %s, still waiting for %s", seconds(w.facts.Duration), w.awaited())
		}
		if done || err != nil {
			return err
		}
	}
}

func newWait(s Subject, checks List) (*wait, error) {
	w := &wait{session: s.common(), subject: s}
	w.boot, _ = s.(*Boot)
	w.command, _ = s.(*Command)

	var errs []error
	for _, check := range checks {
		c := check.watch(w)
		w.watchers, errs = append(w.watchers, c), append(errs, c.invalid)
		w.outcome, w.resets = cmp.Or(w.outcome, c.outcome), max(w.resets, c.resets)
	}
	return w, errors.Join(errs...)
}

var (
	errNotABoot    = errors.New("only a machine's boot can be asked for that")
	errNotACommand = errors.New("only a command can be asked for that")
)

// broken returns what fails the wait, if anything does yet.
func (w *wait) broken() *diagnose.Failure {
	w.reached, w.over = w.reach(w.outcome)
	w.over = w.over || w.command != nil && w.command.Exited()
	for _, c := range w.watchers {
		if failure := c.explains.look(); failure != nil {
			return failure
		}
	}
	if failure := w.unwantedEnding(); failure != nil {
		return failure
	}
	if failure := w.forbidden(w.events); failure != nil {
		w.subject.explain(failure)
		return failure
	}
	for _, c := range w.watchers {
		if failure := c.broken.look(); failure != nil {
			return failure
		}
	}
	return nil
}

func (w *wait) forbidden(events []console.Event) *diagnose.Failure {
	for _, c := range w.watchers {
		if c.forbids == nil {
			continue
		}
		if failure := c.forbids(events); failure != nil {
			return failure
		}
	}
	return nil
}

func (w *wait) unwantedEnding() *diagnose.Failure {
	for _, e := range w.endings {
		if !e.wanted && !e.Soft && !w.grace.covers(e) {
			return w.failBy(e)
		}
	}
	return nil
}

// deadEnd returns the failure of a wait that a soft ending leaves waiting. A test that types may know its way on from a prompt.
func (w *wait) deadEnd() *diagnose.Failure {
	for _, e := range w.endings {
		if !e.wanted && e.Soft && (!e.Interactive || !w.boot.typed) && !w.grace.covers(e) {
			return w.failBy(e)
		}
	}
	return nil
}

func (w *wait) failBy(e ending) *diagnose.Failure {
	w.facts.Outcome = e.Fault
	if awaited := w.awaited(); awaited != "" {
		return w.fail(e.Fault, "%s; waiting for %s", e.Message, awaited)
	}
	return w.fail(e.Fault, "%s", e.Message)
}

// step has the checks take in what has been read. Unless that settles the wait, it reads on.
func (w *wait) step(ctx context.Context) (done bool, err error) {
	toEnd := false
	for _, c := range w.watchers {
		toEnd = toEnd || c.toEnd
		if c.advance == nil {
			continue
		}
		if err := c.advance(ctx); err != nil {
			return false, err
		}
	}

	awaited := w.awaited()
	switch {
	case awaited == "" && (w.over || !toEnd):
		return true, nil
	case w.over:
		return false, w.explained(w.subject.endedBefore(awaited))
	}
	if failure := w.deadEnd(); failure != nil {
		return false, failure
	}
	return false, w.next(ctx)
}

// awaited describes what has not happened, or is "" if all has.
func (w *wait) awaited() string {
	var primary []string
	var secondary string
	for _, c := range w.watchers {
		switch {
		case c.awaited == nil || c.awaited() == "":
		case c.secondary:
			secondary = cmp.Or(secondary, c.awaited())
		default:
			primary = append(primary, c.awaited())
		}
	}
	return cmp.Or(strings.Join(primary, " and "), secondary)
}

// pollInterval is how often a wait looks for what no event announces.
const pollInterval = 150 * time.Millisecond

// next reads an event, or polls if that is due first.
func (w *wait) next(ctx context.Context) error {
	waiting, stop := context.WithCancel(ctx)
	defer stop()
	if w.wake != nil && w.wake.Err() == nil {
		defer context.AfterFunc(w.wake, stop)()
	}
	if w.boot == nil || w.off || w.hasEventBy(waiting, w.polled.Add(pollInterval)) || ctx.Err() != nil {
		return w.subject.read(ctx, w.resets)
	}
	if waiting.Err() != nil {
		return nil
	}
	for _, c := range w.watchers {
		if c.poll != nil && c.awaited() != "" {
			c.poll()
		}
	}
	w.boot.examineSilence(ctx)
	w.polled = time.Now()
	return nil
}

// fail returns a failure with its evidence.
func (w *wait) fail(fault diagnose.Fault, format string, args ...any) *diagnose.Failure {
	return w.explained(diagnose.Failf(fault, format, args...))
}

func (w *wait) explained(failure *diagnose.Failure) *diagnose.Failure {
	w.subject.explain(failure)
	for _, c := range w.watchers {
		if c.hint != nil && c.awaited() != "" {
			failure.Cause = cmp.Or(failure.Cause, c.hint())
		}
	}
	return failure
}
