package resume

import (
	"bufio"
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"os"
	"regexp"
	"sync"
	"time"

	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/qemu"
)

// A saver is the part of a [Boot] that saves its states, on a goroutine of its own.
type saver struct {
	turningPoints turningPoints // under the boot's mu

	process  *qemu.Process
	terminal *vm.Terminal
	// chips are the files of those devices that are one, by their indexes.
	chips map[int]*os.File

	// pausing is held while the machine is being saved, and guards hasStopped.
	pausing    sync.Mutex
	hasStopped bool
	stop       context.CancelFunc
}

// turningPoints finds the lines at which the firmware ends and the first process starts. What is read next is what is most often edited.
type turningPoints struct{ line []byte }

var turningPoint = regexp.MustCompile(`BdsDxe: starting |Run \S+ as init process`)

// endIn reports whether one of those lines ends in some output.
func (t *turningPoints) endIn(output []byte) (found bool) {
	const longestLine = 200
	for part := range bytes.Lines(output) {
		t.line = append(t.line, part[:min(len(part), max(longestLine-len(t.line), 0))]...)
		if bytes.HasSuffix(part, []byte("\n")) {
			found = found || turningPoint.Match(t.line)
			t.line = t.line[:0]
		}
	}
	return found
}

func (b *Boot) startSaving() {
	b.process, b.terminal, b.chips = b.machine.Process(), b.machine.Terminal(), map[int]*os.File{}
	for i, d := range b.machine.Devices() {
		if chip, ok := d.(vm.Chip); ok {
			b.chips[i] = chip.File()
		}
	}

	ctx, stop := context.WithCancel(context.Background())
	b.stop = stop
	var saving sync.WaitGroup
	saving.Go(func() { b.saveAlong(ctx) })
	b.machine.OnStop(func() error {
		b.StopSaving()
		saving.Wait()                // the next run takes over the memory
		_ = b.cache.Trim(time.Now()) // the next build says what is wrong with the cache
		return nil
	})
}

// StopSaving must come before the machine gets any input, as a state stands for a boot that has had none.
func (b *Boot) StopSaving() {
	b.pausing.Lock()
	defer b.pausing.Unlock()
	b.hasStopped = true
	if b.stop != nil {
		b.stop()
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.gathers = false
}

// saveAlong saves states until it is stopped, or one cannot be saved. That only costs a later boot time.
func (b *Boot) saveAlong(ctx context.Context) {
	parent := b.root
	if len(b.from) > 0 {
		parent = b.from[len(b.from)-1].ID
	}
	// A boot that was resumed near its end is over by then.
	const firstWait = 2 * time.Second
	for wait := firstWait; b.awaitMoment(ctx, wait); {
		saved, pause, err := b.save(parent)
		if err != nil {
			return
		}
		// Pauses take under a twentieth of the time, and what an edit costs beyond its due is an eighth at most.
		parent, wait = saved.ID, max(time.Second, 20*pause, saved.Age/8)
	}
}

// awaitMoment waits for a time or a turning point, and then for the end of the console's line, so that a pause does not make a prompt of it.
func (b *Boot) awaitMoment(ctx context.Context, wait time.Duration) bool {
	const lineTime = 20 * time.Millisecond
	for ; ; wait = lineTime {
		select {
		case <-ctx.Done():
			return false
		case <-b.moments:
		case <-time.After(wait):
		}
		if !b.isPrinting(lineTime) {
			return true
		}
	}
}

// isPrinting reports whether the console has had the start of a line within some time.
func (b *Boot) isPrinting(within time.Duration) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.since.console) == 0 {
		return false
	}
	last := b.since.console[len(b.since.console)-1]
	return !bytes.HasSuffix(last.Data, []byte("\n")) && b.stream.Age()-last.At < within
}

// save adds the machine's present state to the cache, and returns how long the machine had to pause.
func (b *Boot) save(parent string) (s *state, pause time.Duration, err error) {
	s = &state{ID: rand.Text(), QEMU: b.process.Version()}
	f, err := b.cache.File(context.Background(), bulkKey(s.ID), func(f *os.File) error {
		bulk := &bulkWriter{buffer: bufio.NewWriterSize(f, 256<<10)}
		began := time.Now()
		migration, err := b.capture(s, bulk)
		if err != nil {
			return err
		}
		pause = time.Since(began)

		s.Migration = bulk.add(migration)
		for i, w := range s.Writes {
			s.Writes[i].Data = bulk.add(w.bytes)
		}
		return bulk.buffer.Flush()
	})
	if err != nil {
		return nil, 0, err
	}
	defer f.Close()

	if s.ReadSum, err = sumOfReads(b.images, s.Reads); err != nil {
		return nil, 0, err
	}
	return s, pause, addChild(b.cache, parent, s)
}

var errStopped = errors.New("no more states are saved")

// capture pauses the machine, and takes all that could change afterwards. It returns QEMU's migration stream.
func (b *Boot) capture(s *state, bulk *bulkWriter) ([]byte, error) {
	b.pausing.Lock()
	defer b.pausing.Unlock()
	if b.hasStopped {
		return nil, errStopped
	}
	var migration bytes.Buffer
	err := b.process.SaveAndGoOn(&migration, func() error {
		s.Age = b.stream.Age()
		var draining sync.WaitGroup
		draining.Go(b.terminal.Drain)
		err := b.captureMemory(s, bulk)
		draining.Wait()
		if err != nil {
			return err
		}
		if err := b.captureChips(s, bulk); err != nil {
			return err
		}
		return b.takeChanges(s)
	})
	return migration.Bytes(), err
}

func (b *Boot) captureMemory(s *state, bulk *bulkWriter) error {
	var failed error
	err := b.machine.ScanMemoryAt(func(offset int64, data []byte) {
		changed, err := b.pages.save(bulk, offset, data)
		s.Pages, failed = append(s.Pages, changed...), errors.Join(failed, err)
	})
	return errors.Join(err, failed)
}

func (b *Boot) captureChips(s *state, bulk *bulkWriter) error {
	const used = 1 << 20 // the rest of a larger one is padding
	s.Chips = map[int]tree.Range{}
	for device, file := range b.chips {
		data, err := io.ReadAll(io.NewSectionReader(file, 0, used))
		if err != nil {
			return err
		}
		s.Chips[device] = bulk.add(data)
	}
	return nil
}

// takeChanges moves into a state what has been gathered since the last. QEMU has finished all reads and writes by then.
func (b *Boot) takeChanges(s *state) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.gathers {
		return errStopped
	}
	for _, ranges := range b.since.reads {
		s.Reads = append(s.Reads, tree.Union(ranges))
	}
	s.Writes, s.Console = b.since.writes, b.since.console
	b.since = changes{reads: make([][]tree.Range, len(s.Reads))}
	if since, ok := b.terminal.OSSince(); ok {
		s.OSSince = since.Sub(b.stream.Time(0))
	}
	return nil
}

// A bulkWriter writes the parts of a state's bulk one after another. Its buffer keeps the first error.
type bulkWriter struct {
	buffer *bufio.Writer
	size   int64
}

func (w *bulkWriter) Write(p []byte) (int, error) {
	w.size += int64(len(p))
	return w.buffer.Write(p)
}

// add writes a part, and returns where it is.
func (w *bulkWriter) add(part []byte) tree.Range {
	at := tree.Range{Offset: w.size, Length: int64(len(part))}
	_, _ = w.Write(part)
	return at
}
