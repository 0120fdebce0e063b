// Package suggest finds the name that a mistyped one was meant to be.
package suggest

import (
	"fmt"
	"slices"
	"strings"

	"github.com/agext/levenshtein"
)

// Closest returns the known name nearest to name, or "" if none is near.
func Closest(name string, known []string) string {
	best, limit := "", 2+len(name)/8
	for _, k := range slices.Sorted(slices.Values(known)) {
		d := levenshtein.Distance(strings.ToLower(name), strings.ToLower(k), nil)
		if d <= limit && d < max(len(name), len(k)) {
			best, limit = k, d-1
		}
	}
	return best
}

// Hint returns a clause to append to an error: the closest name, else all the
// names if they are few, else nothing.
func Hint(name string, known []string) string {
	const few = 16
	if best := Closest(name, known); best != "" {
		return fmt.Sprintf("; did you mean %q?", best)
	}
	if len(known) == 0 || len(known) > few {
		return ""
	}
	return "; choose from " + strings.Join(slices.Compact(slices.Sorted(slices.Values(known))), ", ")
}
