package runner

import (
	"fmt"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/runner/internal/sweep"
)

// A Sweep sums up the power cuts of a test.
type Sweep struct {
	// Writes and Flushes are those of the boot that was recorded.
	Writes  int `json:"writes"`
	Flushes int `json:"flushes"`
	// States is how many different ones the cuts gave, and Duplicates how many more were the same as one of those.
	States     int `json:"states"`
	Duplicates int `json:"duplicates"`
	// Tried is how many were judged. Inferred is how many of those needed no boot, as they agree in all that a boot which passed has read.
	Tried    int `json:"tried"`
	Inferred int `json:"inferred,omitempty"`
}

func (s *Sweep) String() string {
	text := fmt.Sprintf("power cuts: %d of %d states tried, from %d writes and %d flushes; %d duplicates skipped",
		s.Tried, s.States, s.Writes, s.Flushes, s.Duplicates)
	if s.Inferred > 0 {
		text += fmt.Sprintf("; %d needed no boot, as they differ from one that passed only where it did not read", s.Inferred)
	}
	return text
}

// A Cut is a power cut that left a machine unable to pass.
type Cut struct {
	// State counts from 1. Writes and Flushes are how many came before the cut.
	State   int `json:"state"`
	Writes  int `json:"writes"`
	Flushes int `json:"flushes"`
	// InFlight are the writes that had not been flushed, or else the last one.
	InFlight []Write `json:"in_flight,omitempty"`
}

// A Write stands for itself and for later ones to the same file that fared the same.
type Write struct {
	// Number counts from 1, in the boot that was recorded.
	Number int `json:"number"`
	More   int `json:"more,omitempty"`
	// Fate is "lost", "torn" or "kept".
	Fate string `json:"fate"`
	// Drive is empty for NVRAM, and File for what is in none.
	Drive     string `json:"drive,omitempty"`
	Partition string `json:"partition,omitempty"`
	File      string `json:"file,omitempty"`
	Offset    int64  `json:"offset"`
	Length    int64  `json:"length"`
}

func (c *Cut) String() string {
	text := fmt.Sprintf("power cut: state %d, after %d writes and %d flushes", c.State, c.Writes, c.Flushes)
	for _, w := range c.InFlight {
		text += "\n  " + w.String()
	}
	return text
}

func (w Write) String() string {
	more, place := "", fmt.Sprintf("%s of drive %q", w.Partition, w.Drive)
	if w.More > 0 {
		more = fmt.Sprintf(" and %d more", w.More)
	}
	switch {
	case w.Drive == "":
		return fmt.Sprintf("%s: write %d%s, to NVRAM", w.Fate, w.Number, more)
	case w.File != "":
		place = w.File + " on " + place
	default:
		place = "no file, in " + place
	}
	return fmt.Sprintf("%s: write %d (%s at byte %d)%s, to %s", w.Fate, w.Number, bytesize.Format(w.Length), w.Offset, more, place)
}

func cutOf(c sweep.Cut) *Cut {
	cut := &Cut{State: c.State, Writes: c.Writes, Flushes: c.Flushes}
	for _, w := range c.InFlight {
		cut.InFlight = append(cut.InFlight, Write(w))
	}
	return cut
}
