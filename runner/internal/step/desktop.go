package step

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/bootproof/bootproof/internal/vm/screen"
	"github.com/bootproof/bootproof/internal/vm/x11"
	"github.com/bootproof/bootproof/runner/internal/check"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
	"github.com/bootproof/bootproof/runner/internal/lab"
)

// onDesktop is a part of each step that uses a screen. That may be a guest's X server, and so the step may boot the guest.
type onDesktop struct{}

// Prepare implements [lab.Preparer].
func (onDesktop) Prepare(ctx context.Context, m *lab.Machine) error {
	if m.Guest == nil {
		return nil
	}
	return prepareGuest(ctx, m)
}

// promptGrace is how long a step on the screen goes on at the prompt of a firmware or a loader. The firmware's shell counts down first.
const promptGrace = 12 * time.Second

// atMonitor does some work on a machine's screen while its console is watched. After a reset that is allowed, it begins again.
func atMonitor(ctx context.Context, m *lab.Machine, task check.Task, work func(context.Context, *screen.Monitor) error) error {
	task.Grace = promptGrace
	for {
		monitor, err := m.Monitor()
		if err != nil {
			return err
		}
		task.Work = func(ctx context.Context) error { return work(ctx, monitor) }
		err = m.Boot.Watch(ctx, task)
		if !errors.Is(err, check.ErrReset) {
			return err
		}
	}
}

// Window waits for a window with some text in its title to be shown, and gives it the keyboard.
type Window struct {
	onDesktop
	Title string `json:"title"`
	// Patience is how long it waits, once the desktop is up.
	Patience time.Duration `json:"patience_ns"`
}

// Do implements [lab.Step].
func (w *Window) Do(ctx context.Context, m *lab.Machine) error {
	const pollInterval = 150 * time.Millisecond
	if m.Guest == nil {
		return errNotAGuest
	}
	return m.Guest.OnDesktop(ctx, func(desktop *x11.Conn) error {
		// Giving up a little early leaves time to say what is there instead.
		deadline := time.Now().Add(w.Patience)
		if end, ok := ctx.Deadline(); ok && end.Add(-time.Second).Before(deadline) {
			deadline = end.Add(-time.Second)
		}
		for {
			others, found, err := desktop.Focus(ctx, w.Title)
			if found || err != nil {
				return err
			}
			if time.Now().After(deadline) {
				return diagnose.Failf(diagnose.Timeout, "timeout: no window has %q in its title; there are %q", w.Title, others)
			}
			time.Sleep(pollInterval)
		}
	})
}

// Screenshot writes what the screen shows to a PNG file, and makes its folder if need be.
type Screenshot struct {
	onDesktop
	// Path is not in a bundle, so a replay writes nothing.
	Path string `json:"-"`
}

// Do implements [lab.Step].
func (s *Screenshot) Do(ctx context.Context, m *lab.Machine) error {
	var file []byte
	var err error
	if m.Guest != nil {
		file, err = photographGuest(ctx, m)
	} else {
		file, err = photographMachine(ctx, m)
	}
	if err != nil || s.Path == "" {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(s.Path), 0o777); err != nil {
		return err
	}
	report := m.GuestReport()
	report.Screenshots = append(report.Screenshots, s.Path)
	return os.WriteFile(s.Path, file, 0o666)
}

func photographGuest(ctx context.Context, m *lab.Machine) ([]byte, error) {
	picture, err := m.Guest.Screenshot(ctx)
	if err != nil {
		return nil, err
	}
	return screen.EncodePNG(picture), nil
}

func photographMachine(ctx context.Context, m *lab.Machine) (file []byte, err error) {
	err = atMonitor(ctx, m, check.Task{Awaited: "a screenshot"}, func(_ context.Context, monitor *screen.Monitor) error {
		picture, err := monitor.Capture()
		if err == nil {
			file = screen.EncodePNG(picture)
		}
		return err
	})
	return file, err
}
