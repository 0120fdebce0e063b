package bls

import (
	"cmp"
	"strings"
)

const (
	digits  = "0123456789"
	letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
)

// CompareVersions orders two versions by the UAPI Version Format Specification. Where
// systemd departs from that, it follows systemd: any number is higher than letters, even 0.
func CompareVersions(a, b string) int {
	// lower takes a mark off both, or finds the one that has it lower.
	lower := func(mark string) int {
		restA, inA := strings.CutPrefix(a, mark)
		restB, inB := strings.CutPrefix(b, mark)
		a, b = restA, restB
		return compareBools(inB, inA)
	}
	take := func(set string) (runA, runB string) {
		restA, restB := strings.TrimLeft(a, set), strings.TrimLeft(b, set)
		runA, runB, a, b = a[:len(a)-len(restA)], b[:len(b)-len(restB)], restA, restB
		return runA, runB
	}
	separator := func(r rune) bool { return !strings.ContainsRune(digits+letters+"~-^.", r) }
	for {
		a, b = strings.TrimLeftFunc(a, separator), strings.TrimLeftFunc(b, separator)
		if order := lower("~"); order != 0 || a == "" || b == "" {
			return cmp.Or(order, compareBools(a != "", b != ""))
		}
		if order := cmp.Or(lower("-"), lower("^"), lower(".")); order != 0 {
			return order
		}
		var order int
		if x, y := take(digits); x != "" || y != "" {
			// They may be too long for any integer.
			shortX, shortY := strings.TrimLeft(x, "0"), strings.TrimLeft(y, "0")
			order = cmp.Or(compareBools(x != "", y != ""), cmp.Compare(len(shortX), len(shortY)), cmp.Compare(shortX, shortY))
		} else {
			order = cmp.Compare(take(letters))
		}
		if order != 0 {
			return order
		}
	}
}

func compareBools(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return 1
	}
	return -1
}
