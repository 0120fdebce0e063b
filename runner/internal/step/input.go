package step

import (
	"context"
	"errors"
	"image"

	"github.com/bootproof/bootproof/internal/rules/keysym"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/screen"
	"github.com/bootproof/bootproof/internal/vm/x11"
	"github.com/bootproof/bootproof/runner/internal/check"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
	"github.com/bootproof/bootproof/runner/internal/lab"
	"github.com/bootproof/bootproof/specs"
)

// Type types text on the keyboard of the screen.
type Type struct {
	onDesktop
	Text string `json:"text"`
}

// Do implements [lab.Step].
func (t *Type) Do(ctx context.Context, m *lab.Machine) error {
	defer noteTyped(m, t.Text)
	if m.Guest == nil {
		chords, err := keysym.KeysOfText(t.Text)
		if err != nil {
			return err
		}
		return pressKeys(ctx, m, chords...)
	}
	var chords [][]keysym.Sym
	for _, r := range t.Text {
		chords = append(chords, []keysym.Sym{keysym.Of(r)})
	}
	return m.Guest.OnDesktop(ctx, func(desktop *x11.Conn) error { return desktop.Press(ctx, chords...) })
}

func noteTyped(m *lab.Machine, text string) { *m.Typed() = m.Typed().With(text) }

// Press presses keys such as "ctrl+c" together.
type Press struct {
	onDesktop
	Keys string `json:"keys"`
}

// Do implements [lab.Step].
func (p *Press) Do(ctx context.Context, m *lab.Machine) error {
	defer noteTyped(m, "\n")
	if m.Guest == nil {
		keys, err := keysym.KeysOfChord(p.Keys)
		if err != nil {
			return err
		}
		return pressKeys(ctx, m, keys)
	}
	chord, err := keysym.Chord(p.Keys)
	if err != nil {
		return err
	}
	return m.Guest.OnDesktop(ctx, func(desktop *x11.Conn) error { return desktop.Press(ctx, chord) })
}

// pressKeys goes through chords on a machine's keyboard.
// The last is not watched: it may end the boot, and whether that is wanted is for the next step to say.
func pressKeys(ctx context.Context, m *lab.Machine, chords ...[]keysym.Key) error {
	if len(chords) == 0 {
		return nil
	}
	last := len(chords) - 1
	task := check.Task{Awaited: "the guest to read its keyboard"}
	if last > 0 {
		task.Resets = check.NoReset
	}
	if m.Boot != nil {
		m.Boot.NoteTyping()
	}
	err := atMonitor(ctx, m, task, func(ctx context.Context, monitor *screen.Monitor) error {
		for _, keys := range chords[:last] {
			if err := monitor.AwaitKeyboard(ctx); err != nil {
				return err
			}
			if err := monitor.Press(keys); err != nil {
				return err
			}
		}
		return monitor.AwaitKeyboard(ctx)
	})
	if err != nil {
		return err
	}
	return unwatched(ctx, m, func(monitor *screen.Monitor) error {
		defer monitor.Flush(ctx)
		return monitor.Press(chords[last])
	})
}

// unwatched does some work on a machine's screen, and leaves its console to the next step.
// If QEMU has gone meanwhile, the console says why.
func unwatched(ctx context.Context, m *lab.Machine, work func(*screen.Monitor) error) error {
	monitor, err := m.Monitor()
	if err != nil {
		return err
	}
	err = work(monitor)
	if !errors.Is(err, vm.ErrOff) {
		return err
	}
	gone := func(context.Context) error { return vm.ErrOff }
	return m.Boot.Watch(ctx, check.Task{Awaited: "the guest to take its input", Work: gone, Resets: check.NoReset})
}

// Click presses a mouse button so many times. Buttons are numbered from 1, as in X.
type Click struct {
	onDesktop
	X      int `json:"x"`
	Y      int `json:"y"`
	Button int `json:"button"`
	Count  int `json:"count"`
}

// ClickOf returns the step for a spec's click.
func ClickOf(c specs.Click) *Click { return &Click{X: c.X, Y: c.Y, Button: c.Button, Count: c.Count} }

// Vet implements [vm.Vetted].
func (c *Click) Vet(v *vm.Vetting) {
	const plausible = 1 << 16
	v.Require(c.Count <= plausible, "click")
}

// Do implements [lab.Step].
func (c *Click) Do(ctx context.Context, m *lab.Machine) error {
	if m.Guest != nil {
		return m.Guest.OnDesktop(ctx, func(desktop *x11.Conn) error { return desktop.Click(ctx, c.X, c.Y, c.Button, c.Count) })
	}
	task := check.Task{Awaited: "a program of the guest's to use the mouse"}
	err := atMonitor(ctx, m, task, func(ctx context.Context, monitor *screen.Monitor) error { return monitor.AwaitMouse(ctx) })
	if err != nil {
		return err
	}
	err = unwatched(ctx, m, func(monitor *screen.Monitor) error { return monitor.Click(ctx, image.Pt(c.X, c.Y), c.Button, c.Count) })
	if errors.As(err, new(*screen.OffScreenError)) {
		return diagnose.Failf(diagnose.DesktopFailed, "%v", err)
	}
	return err
}
