package resume

import (
	"hash/maphash"
	"io"
	"os"

	"github.com/bootproof/bootproof/internal/tree"
)

const pageSize = 4096

// pageSums tell which pages of a machine's memory have changed since its last state, without a copy of them.
type pageSums struct {
	seed maphash.Seed
	// sums are relative to that of an empty page, which therefore has 0.
	sums  []uint64
	empty uint64
	// loaded is set for each page that a state has been loaded into.
	loaded []bool
}

func newPageSums(memory int64) *pageSums {
	p := &pageSums{seed: maphash.MakeSeed(), sums: make([]uint64, memory/pageSize), loaded: make([]bool, memory/pageSize)}
	p.empty = maphash.Bytes(p.seed, make([]byte, pageSize))
	return p
}

// update takes a stretch of the memory as it is now, and returns the runs of pages that have changed.
func (p *pageSums) update(offset int64, data []byte) (changed []tree.Range) {
	for done := int64(0); done < int64(len(data)); done += pageSize {
		at := offset + done
		sum := maphash.Bytes(p.seed, data[done:done+pageSize]) ^ p.empty
		if p.sums[at/pageSize] != sum {
			p.sums[at/pageSize] = sum
			changed = addPage(changed, at)
		}
	}
	return changed
}

func addPage(runs []tree.Range, at int64) []tree.Range {
	if n := len(runs); n > 0 && runs[n-1].End() == at {
		runs[n-1].Length += pageSize
		return runs
	}
	return append(runs, tree.Range{Offset: at, Length: pageSize})
}

// save writes the pages of a stretch that have changed, back to back, and returns where they are in the memory.
func (p *pageSums) save(w io.Writer, offset int64, data []byte) ([]tree.Range, error) {
	changed := p.update(offset, data)
	for _, run := range changed {
		if _, err := w.Write(data[run.Offset-offset:][:run.Length]); err != nil {
			return nil, err
		}
	}
	return changed, nil
}

// load copies to the memory those pages of a state that no later state has been loaded into.
func (p *pageSums) load(memory *os.File, pages []tree.Range, bulk tree.Content) error {
	buf := make([]byte, 1<<20)
	var start int64 // of the run, in the bulk
	for _, run := range pages {
		for _, part := range p.claim(run) {
			for at := part.Offset; at < part.End(); at += int64(len(buf)) {
				data := buf[:min(int64(len(buf)), part.End()-at)]
				if err := bulk.Fill(data, start+at-run.Offset); err != nil {
					return err
				}
				if _, err := memory.WriteAt(data, at); err != nil {
					return err
				}
				p.update(at, data)
			}
		}
		start += run.Length
	}
	return nil
}

// claim returns the parts of a run that have not been loaded, and marks them as loaded.
func (p *pageSums) claim(run tree.Range) (parts []tree.Range) {
	for at := run.Offset; at < run.End(); at += pageSize {
		if !p.loaded[at/pageSize] {
			p.loaded[at/pageSize] = true
			parts = addPage(parts, at)
		}
	}
	return parts
}
