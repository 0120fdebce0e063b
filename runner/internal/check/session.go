package check

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/bootproof/bootproof/internal/vm/console"
	"github.com/bootproof/bootproof/internal/vm/device"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
)

// Facts are what has been observed of a power-on. Package runner's Observed says what each means.
type Facts struct {
	Duration        time.Duration
	Order           device.Decision
	From, Entry     string
	Outcome         diagnose.Fault
	Fetched, Missed []string
	ExitCode        *int
	Markers, Steps  []console.Line
	Ports           map[string]int
	ResumedAt       time.Duration
	WhyCold         string
}

// A session is what a boot and a command have in common: a stream of events, and how far it has been judged.
type session struct {
	facts  *Facts
	stream *console.Stream
	events []console.Event // those read so far
	mask   Mask
	// distrusts, unless nil, picks out text that is no evidence. It is treated as an echo that is in doubt.
	distrusts func(console.Event) bool
	// off is set once there is nothing more to read.
	off bool

	// Expectations and prompts each go on from their last match.
	expects, prompts console.Cursor

	endings []ending
	// refused is set once the firmware has passed over a program for its signature.
	refused bool
	// isConcluded is set once an outcome has come that no later ending changes, and hasFailed once a wait has, other than by its time.
	isConcluded, hasFailed bool
}

// An ending is one that has been seen.
type ending struct {
	diagnose.Ending
	// wanted is set once a wait has asked for it as its outcome.
	wanted bool
}

func (s *session) common() *session { return s }

// failed takes note of the error of a wait, and returns it.
func (s *session) failed(err error) error {
	if failure := diagnose.FailureIn(err); failure != nil && failure.Fault != diagnose.Timeout && failure.Fault != diagnose.TooSlow {
		s.hasFailed = true
	}
	return err
}

// readEvent waits for the next event.
func (s *session) readEvent(ctx context.Context) (console.Event, error) {
	events, err := s.stream.First(ctx, len(s.events)+1)
	if err != nil {
		return console.Event{}, err
	}
	s.take(events)
	return s.events[len(events)-1], nil
}

// take makes the stream's first events those that have been read.
func (s *session) take(events []console.Event) {
	if s.mask == nil && s.distrusts == nil {
		s.events = events
		return
	}
	for _, e := range events[len(s.events):] {
		e.Text = s.mask.apply(e.Text)
		if s.distrusts != nil && s.distrusts(e) {
			e.Kind, e.Doubtful = console.Echo, true
		}
		s.events = append(s.events, e)
	}
}

// A Mask hides secrets in what a machine says, before that is judged. A replay needs one, as its assertions are masked.
// With a nil one, text is judged as it is.
type Mask func(text string) string

func (m Mask) apply(text string) string {
	if m == nil {
		return text
	}
	return m(text)
}

// hasEventBy waits until there is an event to read, but no longer than a deadline.
func (s *session) hasEventBy(ctx context.Context, deadline time.Time) bool {
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	_, err := s.stream.First(ctx, len(s.events)+1)
	return err == nil
}

// end takes note of an ending, unless one like it has been seen.
func (s *session) end(e diagnose.Ending) {
	if slices.ContainsFunc(s.endings, func(seen ending) bool { return seen.Fault == e.Fault && (e.Soft || !seen.Soft) }) {
		return
	}
	s.endings = append(s.endings, ending{Ending: e})
	if !e.Soft {
		s.facts.Outcome = e.Fault
	}
}

func seconds(d time.Duration) string { return fmt.Sprintf("%.1fs", d.Seconds()) }
