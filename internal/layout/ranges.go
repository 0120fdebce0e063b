package layout

import (
	"cmp"
	"slices"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/tree"
)

// MarkUnused says that no reader cares what a range holds, apart from the pieces in it.
// Elsewhere, the zeros between pieces have a meaning.
func (m *Image) MarkUnused(r tree.Range) {
	if r.Length > 0 {
		m.unused = append(m.unused, r)
	}
}

// Planned returns the ranges that hold pieces, widened to whole units. The last may pass the end.
func (m *Image) Planned(unit int64) []tree.Range {
	var ranges []tree.Range
	for p := range m.within(tree.Whole(m)) {
		ranges = extend(ranges, p.at, p.end(), unit)
	}
	return ranges
}

// Needed is like Planned, but for all that a medium with other data on it must be given.
func (m *Image) Needed(unit int64) []tree.Range {
	byOffset := func(a, b tree.Range) int { return cmp.Compare(a.Offset, b.Offset) }
	parts, start := m.Planned(unit), int64(0)
	for _, r := range append(slices.SortedFunc(slices.Values(m.unused), byOffset), tree.Range{Offset: m.size}) {
		if r.Offset > start {
			parts = append(parts, tree.Range{Offset: start, Length: r.Offset - start})
		}
		start = max(start, r.End())
	}
	slices.SortFunc(parts, byOffset)
	var ranges []tree.Range
	for _, r := range parts {
		ranges = extend(ranges, r.Offset, r.End(), unit)
	}
	return ranges
}

func extend(ranges []tree.Range, start, end, unit int64) []tree.Range {
	start, end = start-start%unit, bytesize.RoundUp(end, unit)
	if last := len(ranges) - 1; last >= 0 && start <= ranges[last].End() {
		ranges[last].Length = max(ranges[last].Length, end-ranges[last].Offset)
		return ranges
	}
	return append(ranges, tree.Range{Offset: start, Length: end - start})
}
