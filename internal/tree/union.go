package tree

import (
	"cmp"
	"slices"
)

// Union returns the bytes that are in any of the ranges, as the fewest ranges in order.
func Union(ranges []Range) (union []Range) {
	byOffset := func(a, b Range) int { return cmp.Compare(a.Offset, b.Offset) }
	for _, r := range slices.SortedFunc(slices.Values(ranges), byOffset) {
		if n := len(union); n > 0 && r.Offset <= union[n-1].End() {
			union[n-1].Length = max(union[n-1].End(), r.End()) - union[n-1].Offset
		} else {
			union = append(union, r)
		}
	}
	return union
}
