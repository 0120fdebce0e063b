// Package blockmap puts a disk together from the blocks that an image file has of it.
// The readers of qcow2, VMDK, VHD, VHDX and VDI share it, and so its bounds.
package blockmap

import (
	"fmt"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

const (
	// MaxDiskSize is the size of the largest disk that is read.
	MaxDiskSize = 1 << 56
	// maxRuns bounds the memory of a map. A compressed block is a run of its own.
	maxRuns = 1 << 22
	// maxSharing is how often a file's bytes may be used on average. Tools use each once.
	maxSharing = 16
)

// A Map is a disk that is being put together, from its start to its end. What is not added reads as zeros.
// Errors go to the source, and are reported by [Map.Disk].
type Map struct {
	*decode.Source
	disk *layout.Image
	// pending is the last run, which the next block may continue.
	pending run
	runs    int
	// used counts the bytes of the file that blocks have been given.
	used  int64
	cache blockCache
}

type run struct {
	at   int64
	from *tree.Content
	tree.Range
}

// New returns the map of a disk of some size, whose blocks are in the source.
func New(s *decode.Source, size int64) *Map {
	if size < 0 || size > MaxDiskSize {
		s.Damaged("the size of its disk makes no sense")
		size = 0
	}
	return &Map{Source: s, disk: layout.New(size)}
}

// Stored adds a block that the file has as it is. Any part of it past the end of the disk is ignored.
func (m *Map) Stored(at int64, stored tree.Range) {
	stored.Length = min(stored.Length, m.disk.Size()-at)
	if stored.Length > 0 && m.use(stored) {
		m.add(run{at, &m.Content, stored})
	}
}

// Inherited adds the bytes that a backing disk has in a range. Successive calls pass the same pointer.
func (m *Map) Inherited(backing *tree.Content, r tree.Range) {
	r.Length = min(r.End(), m.disk.Size(), (*backing).Size()) - r.Offset
	if r.Length > 0 {
		m.add(run{r.Offset, backing, r})
	}
}

// Compressed adds a block that is unpacked when it is read.
func (m *Map) Compressed(block, stored tree.Range, unpack Unpacker) {
	size := min(block.Length, m.disk.Size()-block.Offset)
	if size > 0 && m.use(stored) {
		var content tree.Content = compressedBlock{file: m.Content, stored: stored, size: size, unpack: unpack, cache: &m.cache}
		m.add(run{block.Offset, &content, tree.Range{Length: size}})
	}
}

// use reports whether a range of the file can be a block.
func (m *Map) use(stored tree.Range) bool {
	if stored.Offset < 0 || stored.Length <= 0 || stored.Offset > m.Size()-stored.Length {
		m.Fail(decode.ErrShort)
		return false
	}
	m.used += stored.Length
	if m.used/maxSharing > m.Size()+bytesize.MiB {
		m.Damaged("its blocks overlap")
	}
	return m.Err == nil
}

func (m *Map) add(next run) {
	last := &m.pending
	if next.from == last.from && next.at == last.at+last.Length && next.Offset == last.End() {
		last.Length += next.Length
		return
	}
	m.flush()
	m.pending = next
}

func (m *Map) flush() {
	if m.pending.Length == 0 || m.Err != nil {
		return
	}
	m.runs++
	if m.runs > maxRuns {
		m.Fail(fmt.Errorf("its data is in more than %d pieces; make a plain copy with qemu-img convert", maxRuns))
		return
	}
	m.disk.Copy(m.pending.at, *m.pending.from, m.pending.Range)
	m.pending = run{}
}

// Disk ends the map, and returns the disk.
func (m *Map) Disk() (*layout.Image, error) {
	m.flush()
	m.Fail(m.disk.Check())
	if m.Err != nil {
		return nil, m.Err
	}
	return m.disk, nil
}
