package runner

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/bootproof/bootproof/runner/internal/diagnose"
	"github.com/bootproof/bootproof/runner/internal/lab"
	"github.com/bootproof/bootproof/runner/internal/step"
	"github.com/bootproof/bootproof/specs"
)

// A Screen is what a wait for the screen saw last, within its region. The pictures are PNG files.
type Screen struct {
	// Text is nil unless text was awaited.
	Text  *string `json:"text,omitempty"`
	Shown []byte  `json:"shown"`
	// Expected and Difference are nil unless a picture was awaited. The difference is red where the two differ.
	Expected   []byte `json:"expected,omitempty"`
	Difference []byte `json:"difference,omitempty"`
	// RegionOutside is set if the screen was never large enough for the region. Nothing was compared then, and all the screen is shown.
	RegionOutside bool `json:"region_outside,omitempty"`
	// Files are the paths of the pictures, in that order, if the run keeps its failures.
	Files []string `json:"files,omitempty"`
}

func screenOf(s *diagnose.Screen) *Screen {
	if s == nil {
		return nil
	}
	return &Screen{Text: s.Text, Shown: s.Shown, Expected: s.Expected, Difference: s.Difference, RegionOutside: s.RegionOutside}
}

// pictureKinds name the pictures of a screen, in the terminal and in their files.
var pictureKinds = []string{"screen", "expected", "difference"}

// describe returns the lines that a failure has for its screen, each after a newline. s may be nil.
func (s *Screen) describe() string {
	var b strings.Builder
	switch {
	case s == nil:
		return ""
	case s.Text == nil:
	case *s.Text == "":
		b.WriteString("\nno text was read on the screen")
	default:
		b.WriteString("\nthe screen reads:\n  | " + strings.ReplaceAll(*s.Text, "\n", "\n  | "))
	}
	for i, path := range s.Files[:min(len(s.Files), len(pictureKinds))] {
		fmt.Fprintf(&b, "\n%s: %s", pictureKinds[i], path)
	}
	return b.String()
}

// replacePictures removes the pictures from an earlier run of the test, and writes those of a failure beside its bundle.
func (j *Job) replacePictures(result *Result) error {
	var pictures [3][]byte
	var seen *Screen
	if result.Failure != nil && result.Failure.Screen != nil {
		seen = result.Failure.Screen
		pictures = [...][]byte{seen.Shown, seen.Expected, seen.Difference}
	}
	for i, kind := range pictureKinds {
		path := filepath.Join(j.opts.Failures, result.Name+"."+kind+".png")
		if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		if pictures[i] == nil {
			continue
		}
		if err := os.MkdirAll(j.opts.Failures, 0o777); err != nil {
			return err
		}
		if err := os.WriteFile(path, pictures[i], 0o666); err != nil {
			return err
		}
		seen.Files = append(seen.Files, path)
	}
	return nil
}

// updatesOf returns what the jobs of a run share if they update pictures, and otherwise nil.
func updatesOf(opts *RunOptions) *lab.Updates {
	if opts.Update && opts.updates == nil {
		opts.updates = &lab.Updates{Warn: opts.Warn}
	}
	return opts.updates
}

// Screen waits up to limit for the desktop to show text or a picture. The time counts from when the desktop is up.
func (g *Guest) Screen(ctx context.Context, want specs.Screen, limit time.Duration) error {
	wait := step.ScreenOf(want)
	wait.Patience = limit
	return g.doAsBoot(ctx, wait, func(err error) bool { return failureIn(err) != nil || g.machine.GuestReport().Updated != nil })
}
