package check

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/textfile"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/console"
	"github.com/bootproof/bootproof/internal/vm/device"
	"github.com/bootproof/bootproof/internal/vm/qemu"
	"github.com/bootproof/bootproof/internal/vm/shell"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
)

// A Boot follows one power-on of a machine, through any resets that are allowed.
type Boot struct {
	session
	machine *vm.Machine
	// Tap, unless nil, gets the serial output as it comes. It must be set before Start.
	Tap func([]byte)
	// beforeInput, unless nil, is called ahead of each answer.
	beforeInput func()

	signs  signs
	resets int
	// rules are what the last wait allowed and forbade. The tasks that follow it are held to them.
	rules List
	// typed is set once anything has been.
	typed bool

	starts starts
	entry  entrySearch
}

// NewBoot returns a boot of a machine that is off, with the order that has been decided for it.
func NewBoot(m *vm.Machine, order device.Decision, mask Mask) *Boot {
	if d := vm.Find[*device.BootOrder](m); d != nil {
		d.Order = order.Order
	}
	b := &Boot{machine: m, signs: signsOf(m)}
	b.facts, b.stream, b.mask = &Facts{Order: order}, console.NewStream(), mask
	return b
}

// Copy returns the boot as it is now, which later waits on this one do not change. It must have been stopped.
func (b *Boot) Copy() *Boot {
	copied, facts := *b, *b.facts
	copied.signs.cursors, copied.endings = slices.Clone(b.signs.cursors), slices.Clone(b.endings)
	copied.starts.names = slices.Clone(b.starts.names)
	facts.Markers, facts.Fetched, facts.Missed = slices.Clone(facts.Markers), slices.Clone(facts.Fetched), slices.Clone(facts.Missed)
	facts.Steps = slices.Clone(facts.Steps)
	copied.facts = &facts
	return &copied
}

// Resumed returns a boot of a machine that goes on from where this one was stopped. Its times count from now.
func (b *Boot) Resumed(m *vm.Machine) *Boot {
	next := b.Copy()
	next.machine, next.resets, next.off = m, 0, false
	next.stream, next.events = b.stream.Resumed(), nil
	next.take(next.stream.All()[:len(b.events)])
	next.expects, next.prompts = b.expects.Resumed(), b.prompts.Resumed()
	next.facts.Duration, next.facts.Markers, next.facts.Steps = 0, nil, nil
	next.facts.ResumedAt, next.facts.WhyCold = 0, ""
	return next
}

// Start switches the machine on: from a snapshot, or cold if that is nil.
func (b *Boot) Start(ctx context.Context, from *vm.Snapshot) error {
	err := b.machine.Start(ctx, vm.Power{Console: b.stream, Tap: b.Tap, From: from, WatchForOS: true})
	b.off = err != nil
	if nic := vm.Find[*device.NIC](b.machine); nic != nil && err == nil {
		b.facts.Ports = nic.Ports
	}
	return diagnose.Classify(err)
}

// Stop cuts the power, unless this boot has been stopped.
func (b *Boot) Stop() error {
	if b.off {
		return nil
	}
	b.off = true
	err := b.machine.Stop()
	b.lookForEntry(true)
	return err
}

// Facts returns what has been observed so far.
func (b *Boot) Facts() Facts { return *b.facts }

// NoteStep adds to the facts a step that has just passed.
func (b *Boot) NoteStep(summary string) {
	b.facts.Steps = append(b.facts.Steps, console.Line{At: b.Age(), Text: textfile.Printable(summary)})
}

// Rules returns what the last wait allowed and forbade.
func (b *Boot) Rules() List { return b.rules }

// Events returns those that have been read.
func (b *Boot) Events() []console.Event { return b.events }

// Age returns the time since the power-on.
func (b *Boot) Age() time.Duration { return b.stream.Age() }

// Time returns the time of day at an age.
func (b *Boot) Time(age time.Duration) time.Time { return b.stream.Time(age) }

// Find returns the time of day at which a marker first appeared, among what has been read.
// If it did not, the failure says what it was needed for.
func (b *Boot) Find(m Marker, purpose string) (time.Time, error) {
	compiled, err := m.compile()
	if err != nil {
		return time.Time{}, err
	}
	match, ok := new(console.Cursor).Seek(b.events, compiled)
	if !ok {
		failure := diagnose.Failf(diagnose.MissingMarker, "the boot ended before %s, %s", m, purpose)
		b.explain(failure)
		return time.Time{}, failure
	}
	return b.Time(match.At), nil
}

// HasSaid reports whether a line with some text has arrived since a time, read or not.
func (b *Boot) HasSaid(text string, since time.Time) bool {
	return slices.ContainsFunc(b.stream.All(), func(e console.Event) bool {
		return e.IsText() && b.Time(e.At).After(since) && strings.Contains(e.Text, text)
	})
}

// HasHalted reports whether the machine has, even if that has not been read.
func (b *Boot) HasHalted() bool {
	events := b.eventsOfRun()
	return len(events) > 0 && events[len(events)-1].Kind == console.Halt
}

// Follow reads one more event and judges nothing. After a reset, it starts the machine again.
func (b *Boot) Follow(ctx context.Context) error { return b.read(ctx, b.resets+1) }

func (b *Boot) read(ctx context.Context, resets int) error {
	if b.off {
		return vm.ErrOff
	}
	e, err := b.readEvent(ctx)
	b.facts.Duration = b.Age()
	if err != nil {
		return err
	}
	if e.Kind == console.Halt {
		return b.halted(ctx, e.Text, resets)
	}
	b.interpret(ctx, e)
	if e.IsText() {
		b.readStart(e)
	}
	return nil
}

// interpret takes note of what the event that has just been read shows. It leaves a halt to the caller.
func (b *Boot) interpret(ctx context.Context, e console.Event) {
	switch {
	case e.IsText():
		b.readSigns(ctx, e)
		b.verifySecureBoot(e)
	case e.Kind == console.Flood:
		b.end(diagnose.Flooded)
	case e.Kind != console.Halt:
		b.noteRequest(e)
	}
}

func (b *Boot) halted(ctx context.Context, reason string, resets int) error {
	if err := b.Stop(); err != nil {
		return err
	}
	if reason == qemu.GuestReset && b.examineReset() {
		return nil
	}
	if reason == qemu.GuestReset && b.resets < resets {
		b.resets++
		b.signs.startRun(len(b.events))
		return b.Start(ctx, nil)
	}
	b.end(diagnose.EndingOf(reason))
	return nil
}

// Send types text on the serial console.
func (b *Boot) Send(ctx context.Context, text string) error {
	b.typed = b.typed || text != ""
	return b.machine.Send(ctx, text)
}

func (b *Boot) answer(ctx context.Context, a Answer) error {
	if b.beforeInput != nil {
		b.beforeInput()
	}
	if err := device.Plug(ctx, b.machine, a.Unplug, a.Plug); err != nil {
		return diagnose.Classify(err)
	}
	err := b.Send(ctx, a.Send)
	if errors.Is(err, vm.ErrOff) {
		return nil // the machine has just stopped, and its next event says how
	}
	return err
}

func (b *Boot) explain(f *diagnose.Failure) {
	evidence := diagnose.Evidence{
		Machine:  b.machine,
		Lines:    slices.DeleteFunc(console.Lines(b.events), shell.IsOwnLine),
		Order:    b.facts.Order,
		Started:  b.starts.names != nil,
		From:     b.facts.From,
		SilentOS: b.RunsOS() && !b.signs.osSpoke,
	}
	evidence.Explain(f)
	f.Missed = b.facts.Missed
}

func (b *Boot) endedBefore(awaited string) *diagnose.Failure {
	return diagnose.Failf(diagnose.MissingMarker, "the boot ended (%s) before %s", b.endings[len(b.endings)-1].Fault, awaited)
}
