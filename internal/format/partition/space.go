package partition

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/tree"
)

func (e Entry) span() tree.Range { return tree.Range{Offset: e.Offset, Length: e.Size} }

func overlap(a, b tree.Range) bool { return a.Offset < b.End() && b.Offset < a.End() }

func contains(outer, inner tree.Range) bool {
	return outer.Offset <= inner.Offset && inner.End() <= outer.End()
}

// Gaps returns the aligned space on a disk of some size that nothing uses.
// All of an extended partition is in use, and so is a partition that only a hybrid MBR has.
func (t Table) Gaps(diskSize int64) (gaps []tree.Range) {
	head, tail := Margins(t.Scheme)
	limit := diskSize - tail
	if t.usableEnd > 0 {
		limit = min(limit, t.usableEnd)
	}
	used := slices.Clone(t.structures)
	for _, e := range slices.Concat(t.Entries, t.Extended, t.onlyInMBR) {
		used = append(used, e.span())
	}
	slices.SortFunc(used, func(a, b tree.Range) int { return cmp.Compare(a.Offset, b.Offset) })

	at := max(head, t.firstUsable)
	for _, r := range append(used, tree.Range{Offset: limit}) {
		at = bytesize.RoundUp(at, Alignment)
		if end := min(r.Offset, limit) / Alignment * Alignment; end > at {
			gaps = append(gaps, tree.Range{Offset: at, Length: end - at})
		}
		at = max(at, r.End())
	}
	return gaps
}

// Overlapped names something else on the disk that shares bytes with one of the table's entries, or returns "".
func (t Table) Overlapped(e Entry) string {
	for _, other := range t.Entries {
		if other != e && overlap(e.span(), other.span()) {
			return fmt.Sprint("partition ", other.Number)
		}
	}
	for _, extended := range t.Extended {
		if e.Number < FirstLogical && overlap(e.span(), extended.span()) {
			return fmt.Sprint("the extended partition ", extended.Number)
		}
	}
	for _, other := range t.onlyInMBR {
		if overlap(e.span(), other.span()) {
			return fmt.Sprintf("partition %d of the hybrid MBR", other.Number)
		}
	}
	if slices.ContainsFunc(t.structures, func(r tree.Range) bool { return overlap(e.span(), r) }) {
		return "the partition table"
	}
	return ""
}
