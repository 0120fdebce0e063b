package resume

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/console"
	"github.com/bootproof/bootproof/internal/vm/powercut"
)

// A Moment is how far a boot had come when it was saved.
type Moment struct {
	Events []console.Event
	// Age is the time since the power-on. OSSince is when an operating system took over, or zero if none has.
	Age, OSSince time.Duration
}

// An Acceptor reports whether a test would have let its machine come as far as a moment, with no input.
type Acceptor func(Moment) bool

// A Boot is a power-on whose reads are noted.
type Boot struct {
	// Recording has the drives' writes. Whoever switches the machine off must end it.
	Recording *vm.Recording

	machine *vm.Machine
	cache   *cache.Cache
	root    string
	images  []tree.Content
	// from leads to the state that it goes on from. It is empty for a cold start.
	from   path
	pages  *pageSums
	stream *console.Stream
	// moments gets a token when the console shows that one is worth saving.
	moments chan struct{}

	mu sync.Mutex
	// reads has all of this power-on's, and since what has happened since the last state.
	reads [][]tree.Range
	since changes
	// gathers is set while more states may be saved.
	gathers bool

	saver
}

// changes are the parts of a state that are gathered as the machine runs.
type changes struct {
	reads   [][]tree.Range
	writes  []write
	written int64
	console []console.Chunk
}

// Begin has the drives of a machine that is off served from this process, and finds the latest state that they and a test allow.
// With a nil acceptor, it finds none. The error is a [*vm.UnknowableError] if the machine can only boot cold.
func Begin(m *vm.Machine, c *cache.Cache, accept Acceptor) (*Boot, error) {
	root, err := rootOf(m, c)
	if err != nil {
		return nil, err
	}
	recording, err := m.RecordAllDrives()
	if err != nil {
		return nil, err
	}

	devices := len(recording.Drives)
	b := &Boot{Recording: recording, machine: m, cache: c, root: root, moments: make(chan struct{}, 1), gathers: true}
	b.images, b.reads, b.since.reads = make([]tree.Content, devices), make([][]tree.Range, devices), make([][]tree.Range, devices)
	b.pages = newPageSums(m.MemorySize())
	for i, d := range recording.Drives {
		if d != nil && !d.IsFlash() {
			b.images[i] = d.Before()
			d.Observer = func(a powercut.Access) { b.note(i, a) }
		}
	}
	if accept != nil {
		b.from = search{cache: c, images: b.images, accept: accept}.from(nil, root)
	}
	return b, nil
}

// ResumedAt returns the age of the state that the boot goes on from, or zero.
func (b *Boot) ResumedAt() time.Duration { return b.from.age() }

// Start switches the machine on by a function that takes a snapshot, which is nil for a cold start, and begins to save states.
// The stream must be new, and [Boot.Tap] must get the output.
//
// After an error, the state that it went on from is forgotten, and the machine's devices may have been changed.
func (b *Boot) Start(ctx context.Context, stream *console.Stream, start func(context.Context, *vm.Snapshot) error) error {
	b.stream = stream
	var err error
	if len(b.from) == 0 {
		err = start(ctx, nil)
	} else {
		err = b.goOn(ctx, start)
	}
	if err == nil {
		b.startSaving()
	}
	return err
}

// note takes an access to a drive, from the goroutine that serves it.
func (b *Boot) note(device int, a powercut.Access) {
	// A boot that writes more is not worth saving.
	const mostWritten = 256 << 20
	b.mu.Lock()
	defer b.mu.Unlock()

	if a.Kind == powercut.Read {
		b.reads[device] = append(b.reads[device], a.Range)
	}
	switch {
	case !b.gathers:
	case a.Kind == powercut.Read:
		b.since.reads[device] = append(b.since.reads[device], a.Range)
	default:
		b.since.writes = append(b.since.writes, write{Device: device, To: a.Range, bytes: slices.Clone(a.Data)})
		b.since.written += int64(len(a.Data))
		b.gathers = b.since.written <= mostWritten
	}
}

// Tap takes the serial output, from the goroutine that reads it.
func (b *Boot) Tap(p []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.gathers {
		return
	}
	b.since.console = console.AppendChunk(b.since.console, b.stream.Age(), p)
	if b.turningPoints.endIn(p) {
		select {
		case b.moments <- struct{}{}:
		default:
		}
	}
}

// Reads returns all that a device has read in this power-on, also before the state that it went on from.
func (b *Boot) Reads(device int) []tree.Range {
	b.mu.Lock()
	defer b.mu.Unlock()
	all := slices.Clone(b.reads[device])
	for _, s := range b.from {
		all = append(all, s.Reads[device]...)
	}
	return tree.Union(all)
}
