// Package duration reads lengths of time as people write them.
package duration

import (
	"fmt"
	"math/big"
	"regexp"
	"slices"
	"strings"
	"time"
)

const (
	day  = 24 * time.Hour
	week = 7 * day
	// maxText is far more than any duration needs.
	maxText = 100
)

var (
	// term is an amount with its unit, and what may come between it and the next.
	term  = regexp.MustCompile(`^(\d+\.?\d*|\.\d+)[\s\p{Zs}]*(\pL+)[\s\p{Zs},]*(?:and\s+)?`)
	units = []struct {
		length time.Duration
		names  []string
	}{
		{time.Nanosecond, []string{"ns", "nsec", "nanosecond", "nanoseconds"}},
		{time.Microsecond, []string{"us", "\u00b5s", "\u03bcs", "usec", "microsecond", "microseconds"}},
		{time.Millisecond, []string{"ms", "msec", "msecs", "millisecond", "milliseconds"}},
		{time.Second, []string{"s", "sec", "secs", "second", "seconds"}},
		{time.Minute, []string{"m", "min", "mins", "minute", "minutes"}},
		{time.Hour, []string{"h", "hr", "hrs", "hour", "hours"}},
		{day, []string{"d", "day", "days"}},
		{week, []string{"w", "week", "weeks"}},
	}
)

// Parse reads all that time.ParseDuration does, and forms like "2 min", "1h 30m" and "30 Days". Only zero needs no unit.
func Parse(text string) (time.Duration, error) {
	if d, err := time.ParseDuration(strings.ReplaceAll(text, " ", "")); err == nil {
		return d, nil
	}
	malformed := fmt.Errorf(`%q is not a duration; write it like "30s" or "2m"`, text)
	rest := strings.ToLower(strings.TrimSpace(text))
	if rest == "" || len(rest) > maxText {
		return 0, malformed
	}
	total := new(big.Rat)
	for rest != "" {
		parts := term.FindStringSubmatch(rest)
		if parts == nil || lengthOf(parts[2]) == 0 {
			return 0, malformed
		}
		amount, _ := new(big.Rat).SetString(parts[1])
		total.Add(total, amount.Mul(amount, big.NewRat(int64(lengthOf(parts[2])), 1)))
		rest = rest[len(parts[0]):]
	}
	nanoseconds := new(big.Int).Quo(total.Num(), total.Denom())
	if !nanoseconds.IsInt64() {
		return 0, fmt.Errorf("%q is too long a time", text)
	}
	return time.Duration(nanoseconds.Int64()), nil
}

// lengthOf returns zero for a unit that is not known.
func lengthOf(unit string) time.Duration {
	for _, u := range units {
		if slices.Contains(u.names, unit) {
			return u.length
		}
	}
	return 0
}

// A Flag is a command-line flag that takes what [Parse] does.
type Flag time.Duration

// Set implements flag.Value.
func (f *Flag) Set(text string) error {
	d, err := Parse(text)
	*f = Flag(d)
	return err
}

// String implements flag.Value.
func (f *Flag) String() string { return time.Duration(*f).String() }

// Type names the flag's value in help.
func (f *Flag) Type() string { return "duration" }
