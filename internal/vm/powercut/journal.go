// Package powercut records what a machine writes, and rebuilds its drives as a power cut could have left them.
//
// QEMU reaches each drive as a network block device that a [Journal] serves. So there is one order of all their writes
// and flushes, which a log for each drive would not give. The firmware writes its flash a byte at a time, which is too slow
// that way; the journal looks at it ahead of each write to a drive instead.
package powercut

import (
	"bytes"
	"cmp"
	"hash/maphash"
	"io"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/bootproof/bootproof/internal/tree"
)

const sectorSize = 512

// A Journal is the writes and flushes of some drives, in order.
type Journal struct {
	seed maphash.Seed

	mu     sync.RWMutex
	data   *os.File // what was written, back to back
	size   int64
	ops    []op
	writes int

	flash *flash // may be nil
}

// An op is a write, or a flush if it has no length.
type op struct {
	drive *Drive
	time  time.Time
	tree.Range
	number int   // among the writes, from 1
	data   int64 // where it is in the journal
	sums   []uint64
}

func (o op) isFlush() bool { return o.Length == 0 }

// NewJournal returns a journal that keeps the data in an empty file.
func NewJournal(data *os.File) *Journal { return &Journal{seed: maphash.MakeSeed(), data: data} }

// A Drive is content that takes writes. What it was made from does not change.
type Drive struct {
	*View
	Name string
	// Observer, unless nil, hears of what [Drive.Serve] does, before the client does. It must be set ahead of that.
	Observer func(Access)
}

// An Access is a request that a drive has served.
type Access struct {
	Kind AccessKind
	tree.Range
	// Data is that of a write. It is only valid during the call.
	Data []byte
}

// An AccessKind is what a request asks for.
type AccessKind int

// The kinds of access.
const (
	Read AccessKind = iota
	Written
	Discarded
)

// Before returns what the drive held at first.
func (d *Drive) Before() tree.Content { return d.before }

// Add adds a drive that starts out with some content, in whole sectors. It may lose any write since its last flush.
func (j *Journal) Add(name string, before tree.Content) *Drive {
	return &Drive{Name: name, View: j.newView(before)}
}

// WriteAt takes whole sectors.
func (d *Drive) WriteAt(p []byte, off int64) (int, error) {
	j := d.journal
	if off < 0 || off > d.Size()-int64(len(p)) || off%sectorSize != 0 || len(p)%sectorSize != 0 || len(p) == 0 {
		return 0, io.ErrShortWrite
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	return len(p), cmp.Or(j.lookAtFlash(), j.write(d, p, off))
}

func (j *Journal) write(d *Drive, p []byte, off int64) error {
	if _, err := j.data.WriteAt(p, j.size); err != nil {
		return err
	}
	j.writes++
	o := op{drive: d, time: time.Now(), Range: tree.Range{Offset: off, Length: int64(len(p))}, number: j.writes, data: j.size}
	for sector := range slices.Chunk(p, sectorSize) {
		o.sums = append(o.sums, maphash.Bytes(j.seed, sector))
	}
	j.ops, j.size = append(j.ops, o), j.size+o.Length
	d.apply(o, o.Length)
	return nil
}

// Discard zeroes whole sectors. That counts as writes, to those parts of the range that are not zero already.
func (d *Drive) Discard(r tree.Range) error {
	if r.Offset < 0 || r.Offset > d.Size()-r.Length || r.Offset%sectorSize != 0 || r.Length%sectorSize != 0 {
		return io.ErrShortWrite
	}
	const chunk = 1 << 20
	buf := make([]byte, min(chunk, r.Length))
	for _, at := range d.chunksWithData(r, chunk) {
		part := buf[:min(chunk, r.End()-at)]
		if err := d.Fill(part, at); err != nil {
			return err
		}
		if tree.IsZero(part) {
			continue
		}
		clear(part)
		if _, err := d.WriteAt(part, at); err != nil {
			return err
		}
	}
	return nil
}

// Flush makes all writes so far last.
func (d *Drive) Flush() error {
	j := d.journal
	j.mu.Lock()
	defer j.mu.Unlock()
	err := j.lookAtFlash()
	j.ops = append(j.ops, op{drive: d, time: time.Now()})
	return err
}

// LastWrite returns the time of the latest write, or zero.
func (j *Journal) LastWrite() time.Time {
	j.mu.RLock()
	defer j.mu.RUnlock()
	for _, o := range slices.Backward(j.ops) {
		if !o.isFlush() {
			return o.time
		}
	}
	return time.Time{}
}

// A flash is a drive that someone else writes to, and that loses nothing.
type flash struct {
	*Drive
	file      io.ReaderAt
	last, now []byte
}

// AddFlash adds the flash, which is in a file that holds before now.
func (j *Journal) AddFlash(file io.ReaderAt, before tree.Content) (*Drive, error) {
	const used = 1 << 20 // the rest of a larger one is padding
	last, err := tree.ReadHead(before, used)
	j.flash = &flash{j.Add("", before), file, last, make([]byte, len(last))}
	return j.flash.Drive, err
}

// IsFlash reports whether it is the flash that holds NVRAM.
func (d *Drive) IsFlash() bool { return d.journal.flash != nil && d == d.journal.flash.Drive }

// Look takes note of what has changed in the flash, as one write. It is for any other time whose order matters.
func (j *Journal) Look() error {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.lookAtFlash()
}

func (j *Journal) lookAtFlash() error {
	f := j.flash
	if f == nil {
		return nil
	}
	if _, err := f.file.ReadAt(f.now, 0); err != nil || bytes.Equal(f.last, f.now) {
		return err
	}
	f.last, f.now = f.now, f.last
	return j.write(f.Drive, f.last, 0)
}
