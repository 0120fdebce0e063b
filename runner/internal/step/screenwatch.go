package step

import (
	"context"
	"errors"
	"image"
	"time"

	"github.com/bootproof/bootproof/internal/vm/ocr"
	"github.com/bootproof/bootproof/internal/vm/screen"
	"github.com/bootproof/bootproof/internal/vm/x11"
	"github.com/bootproof/bootproof/runner/internal/check"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
	"github.com/bootproof/bootproof/runner/internal/lab"
	"github.com/bootproof/bootproof/specs"
)

// A screenWatch is one wait for the screen.
type screenWatch struct {
	*Screen
	m *lab.Machine
	// reader is nil unless text is awaited, and picture unless one is.
	reader  *ocr.Reader
	text    screen.Text
	picture *pictureWatch
	typed   screen.Typed

	// shown is the region as it was last seen, and page its text.
	shown *image.RGBA
	page  ocr.Page
	// obstacle says why that would not do, if there is more to say than that it lacks the text.
	obstacle string
	// hasFitted is set once the screen has been large enough for the region.
	hasFitted bool
}

func (s *Screen) newWatch(m *lab.Machine) (_ *screenWatch, err error) {
	w := &screenWatch{Screen: s, m: m}
	if s.Image != "" {
		if w.picture, err = s.newPictureWatch(m); err != nil {
			return nil, err
		}
	}
	if s.Text == nil {
		return w, nil
	}
	if w.reader, err = ocr.NewReader(m.Host); err != nil {
		return nil, err
	}
	for _, line := range *m.Typed() {
		w.typed = append(w.typed, w.masked(line))
	}
	if s.Text.IsPattern {
		w.text, err = screen.Pattern(s.Text.Text)
	} else {
		w.text = screen.Literal(s.Text.Text)
	}
	return w, err
}

// masked returns text as a replay must judge it.
func (w *screenWatch) masked(text string) string {
	if w.m.Mask == nil {
		return text
	}
	return w.m.Mask(text)
}

func (w *screenWatch) onMachine(ctx context.Context) error {
	err := atMonitor(ctx, w.m, check.Task{Awaited: w.Summary()}, func(ctx context.Context, monitor *screen.Monitor) error {
		return w.run(ctx, func(context.Context) (image.Image, error) { return monitor.Capture() })
	})
	if err != nil {
		return err
	}
	w.m.Boot.AcceptPrompts()
	return nil
}

func (w *screenWatch) onGuest(ctx context.Context) error {
	if err := w.m.Guest.OnDesktop(ctx, func(*x11.Conn) error { return nil }); err != nil {
		return err
	}
	if w.Patience > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, w.Patience)
		defer cancel()
	}
	err := w.run(ctx, w.m.Guest.Screenshot)
	if errors.Is(err, context.DeadlineExceeded) {
		return diagnose.Failf(diagnose.Timeout, "timeout: still waiting for %s", w.Summary())
	}
	return err
}

// run looks at the screen until it is right.
func (w *screenWatch) run(ctx context.Context, capture func(context.Context) (image.Image, error)) error {
	const pause = 200 * time.Millisecond
	return screen.Until(ctx, pause, func() (bool, error) {
		looking, cancel := outlasting(ctx)
		defer cancel()
		whole, err := capture(looking)
		if err != nil {
			return false, err
		}
		return w.look(looking, whole)
	})
}

// outlasting returns a context for one look, which ctx's deadline does not cut short. So a timeout has seen and read the screen.
func outlasting(ctx context.Context) (context.Context, context.CancelFunc) {
	looking, cancel := context.WithTimeout(context.WithoutCancel(ctx), specs.DefaultTimeout)
	stop := context.AfterFunc(ctx, func() {
		if !errors.Is(ctx.Err(), context.DeadlineExceeded) {
			cancel()
		}
	})
	return looking, func() {
		stop()
		cancel()
	}
}

// look reports whether a picture of the whole screen shows all that is awaited.
func (w *screenWatch) look(ctx context.Context, whole image.Image) (bool, error) {
	part, misfit := screen.Part(whole, w.Region.Rectangle())
	if part == nil { // the screen may yet change its size
		w.shown, w.page, w.obstacle = screen.Crop(whole, whole.Bounds()), nil, misfit.Error()
		return false, nil
	}
	w.hasFitted = true
	if w.reader == nil {
		w.shown = part
	} else if hasText, err := w.read(ctx, part); !hasText {
		return false, err
	}
	if w.picture == nil {
		return true, nil
	}
	obstacle, err := w.picture.look(part)
	w.obstacle = obstacle
	return obstacle == "", err
}

// read reports whether a picture has the text.
func (w *screenWatch) read(ctx context.Context, part *image.RGBA) (bool, error) {
	page, err := w.reader.Read(ctx, part)
	if err != nil {
		return false, err
	}
	finding := w.text.Find(w.masked(page.String()), w.typed)
	w.shown, w.page, w.obstacle = part, page, ""
	if finding == screen.OnlyTyped {
		w.obstacle = "the text is there only as a part of a line that was typed; to wait for that echo, give the whole line"
	}
	return finding == screen.Found, nil
}

// explain gives a failure what was last seen.
func (w *screenWatch) explain(ctx context.Context, failure *diagnose.Failure) {
	if failure.Fault == diagnose.Timeout {
		failure.Cause = w.obstacle // what a silent console suggests is beside the point here
		if w.picture == nil && w.obstacle == "" && screenIsBlank(w.shown) {
			failure.Cause = "the screen is blank; the guest may use only its serial console, or have no driver for the display"
		}
		failure.Lines = failure.Lines[max(0, len(failure.Lines)-consoleLinesShown):]
	}
	if w.shown == nil {
		return
	}
	failure.Screen = &diagnose.Screen{RegionOutside: !w.hasFitted}
	if w.reader != nil {
		failure.Screen.Text = new(w.m.Lab().MaskedPage(w.page).String())
	}
	if w.page == nil {
		reading, cancel := outlasting(ctx)
		defer cancel()
		w.page = w.m.ReadForSecrets(reading, w.shown)
	}
	shown := w.m.Lab().Redacted(w.shown, w.page)
	failure.Screen.Shown = screen.EncodePNG(shown)
	if w.picture != nil && w.picture.reference != nil {
		failure.Screen.Expected = screen.EncodePNG(w.picture.reference.Picture)
		failure.Screen.Difference = screen.EncodePNG(w.picture.reference.Difference(shown))
	}
}

// consoleLinesShown is how much of the serial console comes with the timeout of a wait for the screen.
const consoleLinesShown = 5

func screenIsBlank(shown *image.RGBA) bool { return shown != nil && screen.IsBlank(shown) }
