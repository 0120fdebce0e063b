// Package lab is one run of a test: its machines, and the tape of all that is asked of them.
//
// Whatever a test does to a machine is a [Step], and [Machine.Do] is the one place that runs and records it.
// So a bundle replays a test block and a script alike, needs neither of them, and cannot run a command on the host.
package lab

import (
	"errors"
	"slices"
	"sync"

	"github.com/bootproof/bootproof/internal/secret"
	"github.com/bootproof/bootproof/internal/vm"
)

// Options say what a lab keeps. With the zero value, that is nothing.
type Options struct {
	// Record keeps a tape, and the files that it refers to, until the lab is closed.
	Record bool
	// Folders puts on that tape what the folders of a guest hold at each of its boots.
	Folders bool
	// Detail has reports describe the drives, and show the screen at a failure.
	Detail bool
	// Updates, unless nil, has steps write the reference pictures that differ from the screen.
	Updates *Updates
	// Seen, unless nil, gets the report of each boot that has ended. The goroutine of any machine may call it.
	Seen func(Report)
}

// A Lab owns any number of machines. Each of them is for one goroutine, and all of them can run at once.
// Those of a [Group] are for the same goroutine.
type Lab struct {
	Options
	// Passwords are those of the machines, with their keys. They stay out of all that is written down.
	Passwords secret.Set

	// group is that of a replay.
	group Group

	mu sync.Mutex
	// Machines that were open at the same time share a tape. The last is the one in use.
	tapes   []*Tape
	secrets []string
}

// New returns a lab with no machines.
func New(opts Options) *Lab { return &Lab{Options: opts} }

// enrol puts a new machine on a tape, and returns that.
func (l *Lab) enrol(origin *Origin, past []Entry) *Tape {
	l.mu.Lock()
	defer l.mu.Unlock()

	if len(l.tapes) == 0 || l.tapes[len(l.tapes)-1].open == 0 {
		// No bundle will want a tape that has ended with no failure, now that there is a later one.
		l.tapes = slices.DeleteFunc(l.tapes, func(t *Tape) bool {
			if t.hasFailure() {
				return false
			}
			_ = t.release() // they are scratch files, and the machines have said what went wrong
			return true
		})
		l.tapes = append(l.tapes, &Tape{})
	}
	t := l.tapes[len(l.tapes)-1]
	t.open++
	t.Machines = append(t.Machines, origin)
	for _, e := range past {
		e.Machine = origin
		t.Entries = append(t.Entries, &e)
	}
	return t
}

// Hide keeps secrets out of the lab's bundle.
func (l *Lab) Hide(secrets ...string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.secrets = append(l.secrets, secrets...)
}

// Secrets returns what must be kept out of a bundle.
func (l *Lab) Secrets() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.secrets)
}

// Tapes returns the tapes that a bundle could be made of. No step may be under way.
func (l *Lab) Tapes() []*Tape {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.tapes)
}

// Adopt takes over the tapes of another lab, whose machines are closed.
func (l *Lab) Adopt(other *Lab) {
	l.Hide(other.Secrets()...)
	l.Passwords.Add(other.Passwords.All()...)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.tapes = append(l.tapes, other.tapes...)
	other.tapes = nil
}

// Close releases the files of the tapes. The machines must have been closed.
func (l *Lab) Close() (err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, t := range l.tapes {
		err = errors.Join(err, t.release())
	}
	l.tapes = nil
	return err
}

// An Origin is a machine as it was before its first step, and what it has run on.
type Origin struct {
	vm.State
	// QEMU is the version of the last one that ran it. It is nil if none has.
	QEMU *string
	KVM  bool

	// store has the files of the state and of the steps. It is nil if another has taken it over.
	store *vm.Store
}
