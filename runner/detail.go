package runner

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/textfile"
	"github.com/bootproof/bootproof/internal/vm/console"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
	"github.com/bootproof/bootproof/runner/internal/lab"
)

// A Phase is a part of a boot. It lasts until the next.
type Phase struct {
	// Name is "firmware", "loader", "kernel" or "userspace". A phase whose start left no sign on the console is part of the one before.
	Name  string  `json:"name"`
	Start Seconds `json:"start"`
}

// A DriveLayout is what a drive holds. Sizes and offsets are in bytes.
type DriveLayout struct {
	Name       string      `json:"name"`
	Size       int64       `json:"size"`
	Partitions []Partition `json:"partitions,omitempty"`
	Menu       []MenuEntry `json:"menu,omitempty"`
}

// A Partition is a part of a drive.
type Partition struct {
	Number     int    `json:"number"`
	Label      string `json:"label,omitempty"`
	Type       string `json:"type,omitempty"`
	Filesystem string `json:"filesystem,omitempty"`
	Offset     int64  `json:"offset"`
	Size       int64  `json:"size"`
}

// A MenuEntry is one of a loader's.
type MenuEntry struct {
	ID        string `json:"id"`
	Title     string `json:"title,omitempty"`
	Options   string `json:"options,omitempty"`
	TriesLeft *int   `json:"tries_left,omitempty"`
	Default   bool   `json:"default,omitempty"`
}

// observedOf returns what a result says of a boot, but for its phases and its console.
func observedOf(r lab.Report) Observed {
	o := Observed{
		Duration:    Seconds(r.Duration),
		ResumedAt:   Seconds(r.ResumedAt),
		WhyCold:     textfile.Printable(r.WhyCold),
		Order:       r.Order.Order.String(),
		OrderSource: r.Order.Source,
		LPSError:    r.Order.LPSError,
		From:        r.From,
		Entry:       r.Entry,
		Outcome:     string(r.Outcome),
		Fetched:     r.Fetched,
		Missed:      r.Missed,
		ExitCode:    r.ExitCode,
		Screenshots: r.Screenshots,
		Updated:     r.Updated,
		Markers:     serialLines(r.Markers),
		Steps:       serialLines(r.Steps),
		Ports:       r.Ports,
		Screen:      r.Screen,
	}
	for _, d := range r.Drives {
		o.Drives = append(o.Drives, layoutOf(d))
	}
	return o
}

func serialLines(lines []console.Line) (all []SerialLine) {
	for _, l := range lines {
		all = append(all, SerialLine{At: Seconds(l.At), Text: l.Text})
	}
	return all
}

func layoutOf(d lab.DriveReport) DriveLayout {
	layout := DriveLayout{Name: d.Name, Size: d.Size}
	for _, p := range d.Partitions {
		isWholeDrive := p.Filesystem.Format != "" && len(d.Partitions) == 1
		if p.Number > 0 || isWholeDrive {
			layout.Partitions = append(layout.Partitions, Partition{
				Number: p.Number, Label: textfile.Printable(p.Label), Type: p.Type,
				Filesystem: p.Filesystem.Format, Offset: p.Offset, Size: p.Size,
			})
		}
	}
	for _, e := range d.Entries {
		layout.Menu = append(layout.Menu, MenuEntry{
			ID: textfile.Printable(e.ID), Title: textfile.Printable(e.Title), Options: textfile.Printable(e.Options),
			TriesLeft: e.TriesLeft, Default: e.ID == d.Default,
		})
	}
	return layout
}

// addDetail adds a boot's phases and an excerpt of its console.
func (o *Observed) addDetail(r lab.Report) {
	o.Console = excerpt(linesWithSteps(r), o.Markers)
	if r.Guest == nil {
		o.Phases = phasesOf(r.Events)
		return
	}
	o.Phases = []Phase{{Name: "kernel"}}
	if !r.Guest.Ready.IsZero() {
		o.Phases = append(o.Phases, Phase{"userspace", Seconds(r.Guest.Ready.Sub(r.Guest.Began))})
	}
}

// excerpt returns the first and the last lines, and between them as many as fit of those that are clues or had markers.
func excerpt(lines []console.Line, markers []SerialLine) (kept []SerialLine) {
	const first, last, longest = 400, 600, 500
	isTelling := func(l console.Line) bool {
		return diagnose.IsClue(l.Text) || slices.ContainsFunc(markers, func(m SerialLine) bool { return m.At == Seconds(l.At) })
	}
	skipped := 0
	for i, l := range lines {
		inMiddle := i >= first && i < len(lines)-last
		if inMiddle && (len(kept) > first+last || !isTelling(l)) {
			skipped++
			continue
		}
		if skipped > 0 {
			kept = append(kept, SerialLine{Seconds(l.At), fmt.Sprintf("(%d lines are only in the log)", skipped)})
			skipped = 0
		}
		kept = append(kept, SerialLine{Seconds(l.At), fmt.Sprintf("%.*s", longest, l.Text)})
	}
	return kept
}

var (
	loaderStart = regexp.MustCompile(`BdsDxe: starting Boot|Booting from (ROM|Hard Disk|DVD/CD)`)
	kernelStart = regexp.MustCompile(`EFI stub: |Decompressing Linux|Linux version \d`)
	initStart   = regexp.MustCompile(`\] (Run \S+ as init process|systemd\[1\]: )`)
)

// phasesOf goes by what firmware and Linux print. After a reset they start over.
func phasesOf(events []console.Event) []Phase {
	phases, spoke := []Phase{{Name: "firmware"}}, false
	for _, e := range events {
		now, next := phases[len(phases)-1].Name, ""
		switch {
		case e.Kind == console.Halt && e != events[len(events)-1]:
			next, spoke = "firmware", false
		case e.Kind != console.Guest && e.Kind != console.Kernel || strings.TrimSpace(e.Text) == "":
		case now == "firmware" && loaderStart.MatchString(e.Text):
			next = "loader"
		case now == "loader" && (e.Kind == console.Kernel || kernelStart.MatchString(e.Text)):
			next = "kernel"
		case now == "kernel" && (initStart.MatchString(e.Text) || spoke && e.Kind == console.Guest):
			next = "userspace"
		}
		if spoke = spoke || e.Kind == console.Kernel; next != "" {
			phases = append(phases, Phase{next, Seconds(e.At)})
		}
	}
	return phases
}
