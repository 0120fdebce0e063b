package check

import (
	"context"
	"slices"
	"time"

	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/console"
	"github.com/bootproof/bootproof/internal/vm/resume"
)

// A boot may skip ahead only as far as its test would have left the machine alone. That is decided here.

// A Plan is what a test does after a power-on.
type Plan struct {
	// Checks are those of the first wait.
	Checks List
	// ThenShell is set if what follows that begins by waiting for a shell.
	ThenShell bool
}

// HasBudget reports whether the plan judges how long the boot takes.
func (p Plan) HasBudget() bool {
	return slices.ContainsFunc(p.Checks, func(c Check) bool {
		expect, ok := c.(*Expect)
		return ok && slices.ContainsFunc(expect.Markers, func(m Marker) bool { return m.Within > 0 })
	})
}

// Accepts is the plan's [resume.Acceptor]: by then the test has typed nothing, and has not gone on to what follows its wait.
func (p Plan) Accepts(at resume.Moment) bool {
	stillWaits := p.ThenShell && !looksStarted(at)
	for _, check := range p.Checks {
		switch c := check.(type) {
		case *Answers:
			if haveAppeared(at.Events, c.List[0].Prompt) {
				return false
			}
		case *Expect:
			stillWaits = stillWaits || !haveAppeared(at.Events, c.Markers...)
		case *Outcome:
			stillWaits = true
		}
	}
	return stillWaits
}

// haveAppeared reports whether markers are among the events, in order. One that is not valid counts as having appeared.
func haveAppeared(events []console.Event, markers ...Marker) bool {
	compiled, err := compileAll(markers)
	if err != nil {
		return true
	}
	var cursor console.Cursor
	for _, m := range compiled {
		if _, ok := cursor.Seek(events, m); !ok {
			return false
		}
	}
	return true
}

// looksStarted reports whether a system shows a prompt, or has long been quiet. Steps then try to get in.
func looksStarted(at resume.Moment) bool {
	const longQuiet = 3 * time.Second
	if at.OSSince == 0 {
		return false
	}
	lastSign := at.OSSince
	if n := len(at.Events); n > 0 {
		lastSign = max(lastSign, at.Events[n-1].At)
	}
	prompt := console.LastPrompt(at.Events).Kind
	return prompt == console.LoginPrompt || prompt == console.ShellPrompt || at.Age-lastSign >= longQuiet
}

// AwaitStart leaves a machine alone until it looks started, so that its states can be saved up to there.
func (b *Boot) AwaitStart(ctx context.Context, awaited string) error {
	terminal := b.machine.Terminal()
	return b.Watch(ctx, Task{Awaited: awaited, Work: func(ctx context.Context) error {
		for !looksStarted(b.momentOf(terminal)) {
			select {
			case <-time.After(pollInterval):
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		return nil
	}})
}

func (b *Boot) momentOf(terminal *vm.Terminal) resume.Moment {
	now := resume.Moment{Events: b.stream.All(), Age: b.Age()}
	if since, ok := terminal.OSSince(); ok {
		now.OSSince = since.Sub(b.Time(0))
	}
	return now
}

// StartAhead is [Boot.Start] for a power-on that saves its states, and may go on from one.
func (b *Boot) StartAhead(ctx context.Context, ahead *resume.Boot) error {
	b.Tap, b.beforeInput = ahead.Tap, ahead.StopSaving
	b.facts.ResumedAt = ahead.ResumedAt()
	return ahead.Start(ctx, b.stream, b.Start)
}

// NoteCold adds to the facts why the boot could not skip ahead.
func (b *Boot) NoteCold(reason string) { b.facts.WhyCold = reason }
