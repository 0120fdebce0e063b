// Package sweep tries the states that power cuts during one boot could have left, and names the writes behind a bad one.
package sweep

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/inspect"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/powercut"
	"github.com/bootproof/bootproof/specs"
)

// Counts sum up a sweep. Package runner's Sweep says what each means.
type Counts struct {
	Writes, Flushes           int
	States, Duplicates, Tried int
	Inferred                  int
}

// A Sweep is the crash states of one recorded boot.
type Sweep struct {
	Counts
	recording *vm.Recording
	states    []powercut.State

	mu     sync.Mutex
	chosen []int // indices of states
	next   int   // in chosen
	bad    int   // the first state that has failed, if err is set
	err    error
	passed []passedState
}

// Plan lists the states of a recording that has ended, from a time on, and chooses those to try.
// Of these it keeps the ones that mine accepts, by their place among the chosen.
func Plan(ctx context.Context, r *vm.Recording, a arch.Arch, want specs.Sweep, from time.Time, mine func(int) bool) (*Sweep, error) {
	model := powercut.Model{From: from, To: r.End, Subsets: want.Subsets, Seed: uint64(want.Seed)}
	states, duplicates, err := r.Journal.States(model)
	if err != nil {
		return nil, err
	}
	s := &Sweep{Counts: Counts{States: len(states), Duplicates: duplicates}, recording: r, states: states}
	s.Writes, s.Flushes = r.Journal.At(r.End).Count()
	for i, state := range s.choose(ctx, a, want) {
		if mine(i) {
			s.chosen = append(s.chosen, state)
		}
	}
	return s, nil
}

// severities are in the order in which states with a new finding are tried.
var severities = []inspect.Severity{inspect.Error, inspect.Warning, inspect.Note}

// choose returns the states to try. Those in which inspect finds something new come first, the worst ahead.
func (s *Sweep) choose(ctx context.Context, a arch.Arch, want specs.Sweep) (chosen []int) {
	byRank := make([][]int, len(severities))
	known := s.findings(a, s.states[0])
	for i := 0; i < len(s.states) && ctx.Err() == nil; i++ {
		rank := len(severities) - 1
		for _, f := range s.findings(a, s.states[i]) {
			if !slices.Contains(known, f) {
				rank = min(rank, slices.Index(severities, f.Severity))
			}
		}
		byRank[rank] = append(byRank[rank], i)
	}

	limit := cmp.Or(want.Limit, len(s.states))
	for _, states := range byRank {
		for _, i := range powercut.Sample(len(states), limit-len(chosen), uint64(want.Seed)) {
			chosen = append(chosen, states[i])
		}
	}
	return chosen
}

func (s *Sweep) findings(a arch.Arch, state powercut.State) (all []inspect.Finding) {
	for _, d := range s.recording.Drives {
		if d == nil || d.IsFlash() {
			continue
		}
		disk, _ := inspect.ReadDisk(state.View(d)) // one with no table has a finding for that
		all = append(all, inspect.Inspect(disk, inspect.Options{Name: d.Name, Arch: a, MenuOnly: true}).Findings...)
	}
	return all
}

// A Trial is one state that is to be tried.
type Trial struct {
	// State is its index among all states. It is trial Number, from 1, of Total.
	State, Number, Total int
	sweep                *Sweep
}

// Machine returns the machine as the cut has left it.
func (t Trial) Machine(env vm.Env) (vm.State, error) {
	return t.sweep.recording.CrashState(env, t.sweep.states[t.State])
}

// TryNext tries the next state, and reports whether there was one. After a bad state there is none.
// Any number of goroutines may call it.
func (s *Sweep) TryNext(ctx context.Context, try func(Trial) error) bool {
	trial, ok := s.take()
	if !ok || ctx.Err() != nil {
		return false
	}
	err := try(trial)

	s.mu.Lock()
	defer s.mu.Unlock()
	s.Tried++
	if err != nil && (s.err == nil || trial.State < s.bad) {
		s.bad, s.err = trial.State, err
	}
	return true
}

func (s *Sweep) take() (Trial, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next == len(s.chosen) || s.err != nil {
		return Trial{}, false
	}
	s.next++
	return Trial{State: s.chosen[s.next-1], Number: s.next, Total: len(s.chosen), sweep: s}, true
}

// Bad returns the earliest state that has failed, with its error. That is nil if none has. No trial may be under way.
func (s *Sweep) Bad() (state int, err error) { return s.bad, s.err }
