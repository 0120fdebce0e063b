package layout

import (
	"bytes"
	"context"
	"errors"
	"io"
	"maps"
	"os"
	"slices"

	"github.com/bootproof/bootproof/internal/ordered"
	"github.com/bootproof/bootproof/internal/tree"
)

const (
	// chunkSize is the most that one write carries. Many small files share a write.
	chunkSize = 512 << 10
	// maxGap is the longest run of zeros that is written rather than skipped.
	maxGap = 4 << 10
)

// Stamps say what a file holds: a stamp for each chunk that is not all zeros, by its offset.
type Stamps map[int64]tree.Stamp

// A Meter hears how much of a long job is done. It may be called from several goroutines, and may be nil.
type Meter func(done, total int64)

// Report calls the meter, if there is one.
func (m Meter) Report(done, total int64) {
	if m != nil {
		m(done, total)
	}
}

func (m *Image) chunks() (offsets []int64) {
	for _, r := range m.Planned(chunkSize) {
		for at := r.Offset; at < r.End(); at += chunkSize {
			offsets = append(offsets, at)
		}
	}
	return offsets
}

// Stamps returns what a file holds once the image is written to it.
func (m *Image) Stamps(ctx context.Context) (Stamps, error) {
	offsets := m.chunks()
	list := make([]tree.Stamp, len(offsets))
	err := ordered.Each(ctx, len(offsets), func(i int, _ *struct{}) error {
		list[i] = m.Stamp(tree.Range{Offset: offsets[i], Length: chunkSize})
		return nil
	}, nil)
	stamps := make(Stamps, len(offsets))
	for i, at := range offsets {
		stamps[at] = list[i]
	}
	return stamps, err
}

// Doubtful returns the chunks that are not known to be the same in s and other, in order.
func (s Stamps) Doubtful(other Stamps) []int64 {
	all := maps.Clone(s)
	maps.Copy(all, other)
	maps.DeleteFunc(all, func(at int64, stamp tree.Stamp) bool { return !stamp.IsZero() && s[at] == other[at] })
	return slices.Sorted(maps.Keys(all))
}

// Write writes the image to w, which must already read as Size zeros.
// A plan with stray or overlapping pieces writes nothing.
func (m *Image) Write(ctx context.Context, w io.WriterAt, meter Meter) error {
	return m.write(ctx, w, m.chunks(), meter)
}

func (m *Image) write(ctx context.Context, w io.WriterAt, chunks []int64, meter Meter) error {
	if err := m.Check(); err != nil {
		return err
	}
	return ordered.Each(ctx, len(chunks), func(i int, buf *[chunkSize]byte) error {
		meter.Report(int64(i), int64(len(chunks)))
		var runs []tree.Range
		for p := range m.within(tree.Range{Offset: chunks[i], Length: chunkSize}) {
			if last := len(runs) - 1; last >= 0 && p.at-runs[last].End() <= maxGap {
				runs[last].Length = p.end() - runs[last].Offset
			} else {
				runs = append(runs, tree.Range{Offset: p.at, Length: p.Length})
			}
		}
		for _, r := range runs {
			if err := m.Fill(buf[:r.Length], r.Offset); err != nil {
				return err
			}
			if _, err := w.WriteAt(buf[:r.Length], r.Offset); err != nil {
				return err
			}
		}
		return nil
	}, nil)
}

// Patch writes some chunks anew in a file that has the image's size.
func (m *Image) Patch(ctx context.Context, f *os.File, chunks []int64, meter Meter) error {
	for _, at := range chunks {
		if err := zero(f, at, max(0, min(chunkSize, m.size-at))); err != nil {
			return err
		}
	}
	return m.write(ctx, f, chunks, meter)
}

// Matches reports whether some chunks of a file that has the image's size hold the image's bytes.
func (m *Image) Matches(ctx context.Context, f io.ReaderAt, chunks []int64) (bool, error) {
	differs := errors.New("differs")
	err := ordered.Each(ctx, len(chunks), func(i int, bufs *[2][chunkSize]byte) error {
		n := max(0, min(chunkSize, m.size-chunks[i]))
		if err := m.Fill(bufs[0][:n], chunks[i]); err != nil {
			return err
		}
		if _, err := f.ReadAt(bufs[1][:n], chunks[i]); err != nil || !bytes.Equal(bufs[0][:n], bufs[1][:n]) {
			return differs
		}
		return nil
	}, nil)
	if errors.Is(err, differs) {
		return false, nil
	}
	return err == nil, err
}
