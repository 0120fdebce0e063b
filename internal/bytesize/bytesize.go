// Package bytesize reads, prints and rounds amounts of bytes.
package bytesize

import (
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"
)

// The binary units.
const (
	KiB = 1 << 10
	MiB = 1 << 20
	GiB = 1 << 30
	TiB = 1 << 40
)

// limit keeps sums of sizes far from overflow.
const limit = 1024 * TiB

var (
	syntax = regexp.MustCompile(`^(\d{1,100}(?:\.\d{1,100})?|\.\d{1,100})[\s\p{Zs}]*([a-z]*)$`)
	units  = map[string]int64{
		"": 1, "b": 1, "byte": 1, "bytes": 1,
		"k": KiB, "ki": KiB, "kib": KiB, "kb": 1e3,
		"m": MiB, "mi": MiB, "mib": MiB, "mb": 1e6,
		"g": GiB, "gi": GiB, "gib": GiB, "gb": 1e9,
		"t": TiB, "ti": TiB, "tib": TiB, "tb": 1e12,
	}
)

// Parse reads a size such as "512MiB", "512Mi", "512M", "1.5 GiB" or "1GB".
// A lone letter is a binary unit, as it is for QEMU and dd.
func Parse(s string) (int64, error) {
	parts := syntax.FindStringSubmatch(strings.ToLower(strings.TrimSpace(s)))
	if parts == nil || units[parts[2]] == 0 {
		return 0, fmt.Errorf(`%q is not a size; write it like "512MiB", "512M" or "1GB"`, s)
	}
	amount, _ := new(big.Rat).SetString(parts[1])
	amount.Mul(amount, big.NewRat(units[parts[2]], 1))
	if amount.Cmp(big.NewRat(limit, 1)) > 0 {
		return 0, fmt.Errorf("%q is over the limit of %s", s, Format(limit))
	}
	return new(big.Int).Quo(amount.Num(), amount.Denom()).Int64(), nil
}

// Format prints n for people. A whole number of units is exact. Anything else
// is rounded up, so that an amount reported as needed is always enough.
func Format(n int64) string {
	for _, u := range []struct {
		size int64
		name string
	}{{TiB, "TiB"}, {GiB, "GiB"}, {MiB, "MiB"}, {KiB, "KiB"}} {
		switch {
		case n >= u.size && n%u.size == 0:
			return fmt.Sprintf("%d %s", n/u.size, u.name)
		case n >= 10*u.size:
			return fmt.Sprintf("%.1f %s", float64(CeilDiv(n*10, u.size))/10, u.name)
		}
	}
	return strconv.FormatInt(n, 10) + " bytes"
}

// CeilDiv returns how many units it takes to hold n.
func CeilDiv[T int | int64](n, unit T) T { return (n + unit - 1) / unit }

// RoundUp returns the least multiple of unit that holds n.
func RoundUp[T int | int64](n, unit T) T { return CeilDiv(n, unit) * unit }

// ShortError reports content that does not fit the size it was given.
type ShortError struct{ Need, Have int64 }

func (e *ShortError) Error() string {
	return fmt.Sprintf("content needs %s, size is %s", Format(e.Need), Format(e.Have))
}
