package step

import (
	"context"
	"encoding/json"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/runner/internal/check"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
	"github.com/bootproof/bootproof/runner/internal/lab"
	"github.com/bootproof/bootproof/specs"
)

// Screen waits until the screen shows some text, or a picture, or both at once.
type Screen struct {
	onDesktop
	// Text is nil if only the picture matters.
	Text *check.Marker `json:"text,omitempty"`
	// Image names the picture in messages. It is empty if only the text matters.
	Image     string       `json:"image,omitempty"`
	Region    specs.Region `json:"region,omitzero"`
	Tolerance float64      `json:"tolerance,omitempty"`
	// Patience, unless zero, is how long it waits once a guest's desktop is up.
	Patience time.Duration `json:"patience_ns,omitempty"`

	// Path is the host's file of the picture, and Picture what that held. It is nil if the file is yet to be written.
	Path    string   `json:"-"`
	Picture *vm.File `json:"-"`
	// Keep is set if an update must leave the file alone.
	Keep bool `json:"-"`
}

// ScreenOf returns the step for a spec's wait.
func ScreenOf(want specs.Screen) *Screen {
	s := &Screen{Path: want.Image, Image: pictureName(want.Image), Region: want.Region, Tolerance: want.Tolerance, Keep: want.Keep}
	if want.Text != nil {
		s.Text = new(check.Marker(*want.Text))
	}
	return s
}

// Files implements [vm.FileHolder].
func (s *Screen) Files() vm.Files { return vm.Files{"picture": &s.Picture} }

// Assertions implements [Asserter].
func (s *Screen) Assertions() json.Marshaler {
	if s.Text == nil {
		return Text("")
	}
	return Text(s.Text.Text)
}

// Vet implements [vm.Vetted].
func (s *Screen) Vet(v *vm.Vetting) { v.Require(s.check() == nil, "wait for the screen") }

func (s *Screen) check() error {
	return specs.Screen{Text: (*specs.Marker)(s.Text), Image: s.Image, Region: s.Region, Tolerance: s.Tolerance}.Check()
}

// Prepare implements [lab.Preparer].
func (s *Screen) Prepare(ctx context.Context, m *lab.Machine) error {
	if err := s.check(); err != nil {
		return err
	}
	if err := s.loadPicture(m); err != nil {
		return err
	}
	return s.onDesktop.Prepare(ctx, m)
}

// Summary implements [lab.Summarized].
func (s *Screen) Summary() string {
	var parts []string
	if s.Text != nil {
		parts = append(parts, s.Text.String())
	}
	if s.Image != "" {
		parts = append(parts, "the picture "+s.Image)
	}
	return strings.Join(parts, " and ") + " on the screen"
}

// Do implements [lab.Step].
func (s *Screen) Do(ctx context.Context, m *lab.Machine) error {
	w, err := s.newWatch(m)
	if err != nil {
		return err
	}
	if m.Guest != nil {
		err = w.onGuest(ctx)
	} else {
		err = w.onMachine(ctx)
	}
	if failure := diagnose.FailureIn(diagnose.Classify(err)); failure != nil {
		w.explain(ctx, failure)
		return failure
	}
	if err != nil || w.picture == nil {
		return err
	}
	return w.picture.conclude(m)
}
