package lab

import (
	"context"
	"fmt"
	"image"
	"image/draw"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/device"
	"github.com/bootproof/bootproof/internal/vm/ocr"
	"github.com/bootproof/bootproof/internal/vm/screen"
	"github.com/bootproof/bootproof/runner/internal/bundle"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
)

// Monitor returns the screen of a machine that is on, and is no guest. It lasts until the next reset.
func (m *Machine) Monitor() (*screen.Monitor, error) {
	display := vm.Find[*device.Display](m.VM)
	if display == nil {
		return nil, fmt.Errorf("machine.%s has no screen; give it display = true", m.VM.Name)
	}
	return display.Monitor(m.VM)
}

// Typed returns where the lines that were typed on the screen's keyboard are kept.
func (m *Machine) Typed() *screen.Typed {
	if m.Guest != nil {
		return &m.Guest.Typed
	}
	if display := vm.Find[*device.Display](m.VM); display != nil {
		return &display.Typed
	}
	return new(screen.Typed)
}

// Capture returns what the screen of a machine or a guest shows.
func (m *Machine) Capture(ctx context.Context) (image.Image, error) {
	if m.Guest != nil {
		return m.Guest.Screenshot(ctx)
	}
	monitor, err := m.Monitor()
	if err != nil {
		return nil, err
	}
	return monitor.Capture()
}

// Masked returns text with the lab's secrets masked.
func (l *Lab) Masked(text string) string {
	return string(bundle.Secrets(l.Secrets()).Mask([]byte(l.Passwords.Mask().Text(text))))
}

// MaskedPage is [Lab.Masked] for the text of a screen, on which a secret may wrap.
func (l *Lab) MaskedPage(page ocr.Page) ocr.Page {
	var joined strings.Builder
	for _, line := range page {
		joined.WriteString(l.Masked(line.Text)) // a short secret counts only as a word by itself
	}
	masked, rest := slices.Clone(page), l.Masked(joined.String())
	for i, line := range page {
		masked[i].Text, rest = rest[:len(line.Text)], rest[len(line.Text):] // a mask is as long as its secret
	}
	return masked
}

// Redacted returns a copy of a picture, in which the lines of its text that have a secret are painted over.
func (l *Lab) Redacted(picture image.Image, page ocr.Page) *image.RGBA {
	redacted := screen.Crop(picture, picture.Bounds())
	for i, line := range l.MaskedPage(page) {
		if line != page[i] {
			draw.Draw(redacted, line.Bounds, image.Black, image.Point{}, draw.Src)
		}
	}
	return redacted
}

// photograph puts the screen at a failure into the report of the boot that is under way, if there is a screen.
func (m *Machine) photograph(failure *diagnose.Failure) {
	if !m.lab.Detail || m.report == nil {
		return
	}
	if failure.Screen != nil {
		m.report.Screen = failure.Screen.Shown
		return
	}
	if !m.VM.Running() {
		return
	}
	const patience = 10 * time.Second
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	picture, err := m.Capture(ctx)
	if err != nil {
		return // the failure matters more
	}
	m.report.Screen = screen.EncodePNG(m.lab.Redacted(picture, m.ReadForSecrets(ctx, picture)))
}

// ReadForSecrets returns as much of a picture's text as can be read, or nil if the lab has no secrets.
func (m *Machine) ReadForSecrets(ctx context.Context, picture image.Image) ocr.Page {
	if m.lab.Passwords.Mask().IsZero() && strings.Join(m.lab.Secrets(), "") == "" {
		return nil
	}
	reader, err := ocr.NewReader(m.Host)
	if err != nil {
		return ocr.ReadKnown(picture)
	}
	page, err := reader.Read(ctx, picture)
	if err != nil {
		return ocr.ReadKnown(picture)
	}
	return page
}

// Updates are the reference pictures that one run of tests has written, or has found right. Any goroutine may use them.
type Updates struct {
	// Warn, unless nil, hears of each that is written.
	Warn func(message string)

	settled sync.Map
}

// Claim reports whether the caller is the first to settle a picture. Any other must compare the screen with it.
func (u *Updates) Claim(path string, file []byte) (first bool) {
	_, loaded := u.settled.LoadOrStore(path, file)
	return !loaded
}

// Settled returns what a picture has been settled as, or nil.
func (u *Updates) Settled(path string) []byte {
	file, _ := u.settled.Load(path)
	data, _ := file.([]byte)
	return data
}
