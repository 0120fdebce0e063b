package testscripts

import (
	"flag"
	"fmt"
	"strconv"
	"time"

	"github.com/bootproof/bootproof/internal/duration"
	"github.com/bootproof/bootproof/internal/rules/bounds"
	"github.com/bootproof/bootproof/specs"
)

// parseNumber reads a number that must be in a range.
func parseNumber(text string, r bounds.Range) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < r.Min || n > r.Max {
		return 0, fmt.Errorf("want a whole number from %d to %d, not %q", r.Min, r.Max, text)
	}
	return n, nil
}

// numberFlag declares a flag with the range and the default that the same number has in a test block.
func numberFlag(flags *flag.FlagSet, name string, r bounds.Range) *int {
	n := r.Default
	flags.Func(name, "", func(text string) (err error) {
		n, err = parseNumber(text, r)
		return err
	})
	return &n
}

// timeoutFlag declares -timeout.
func timeoutFlag(flags *flag.FlagSet) *time.Duration {
	limit := specs.DefaultTimeout
	flags.Func("timeout", "", func(text string) (err error) {
		limit, err = duration.Parse(text)
		if err != nil || limit < bounds.ShortestWait {
			return fmt.Errorf("want a time like 90s, of at least %s", bounds.ShortestWait)
		}
		return nil
	})
	return &limit
}
