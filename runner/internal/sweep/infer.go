package sweep

import (
	"slices"

	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/internal/vm/powercut"
)

// A passedState is one whose boots have passed, with all that they read. Both have a place for each device.
type passedState struct {
	views []*powercut.View
	reads map[int][]tree.Range
}

// views returns what each device holds in the trial's state. It is nil for those that the cut does not affect.
func (t Trial) views() []*powercut.View {
	drives := t.sweep.recording.Drives
	views := make([]*powercut.View, len(drives))
	for i, d := range drives {
		if d != nil {
			views[i] = t.sweep.states[t.State].View(d)
		}
	}
	return views
}

// NotePass takes what each device read while the trial passed. Nothing else of the drives may have gone into that verdict.
func (t Trial) NotePass(reads map[int][]tree.Range) {
	passed := passedState{views: t.views(), reads: reads}
	t.sweep.mu.Lock()
	defer t.sweep.mu.Unlock()
	t.sweep.passed = append(t.sweep.passed, passed)
}

// InferPass reports whether a machine could not tell the trial's state from one that has passed. It then needs no boot.
func (t Trial) InferPass() bool {
	s := t.sweep
	s.mu.Lock()
	passed := s.passed
	s.mu.Unlock()
	if passed == nil {
		return false
	}

	views := t.views()
	if !slices.ContainsFunc(passed, func(p passedState) bool { return s.agree(views, p) }) {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.Inferred++
	return true
}

func (s *Sweep) agree(views []*powercut.View, passed passedState) bool {
	for i, view := range views {
		if view == nil {
			continue
		}
		read := passed.reads[i]
		if s.recording.Drives[i].IsFlash() {
			read = []tree.Range{tree.Whole(view)}
		}
		if same, _ := view.AgreesWith(passed.views[i], read); !same { // a boot meets the error again
			return false
		}
	}
	return true
}
