// Package bounds has the ranges and the defaults of the numbers in a test, which a test block and a script share.
package bounds

import (
	"math"
	"time"
)

// A Range is the values that a number may have, from Min to Max, and the one that it has if none is given.
type Range struct{ Min, Max, Default int }

// The ranges.
var (
	Resets   = Range{Max: 100}
	ExitCode = Range{Max: 255}
	Port     = Range{Min: 1, Max: 65535}

	HTTPStatus = Range{Min: 200, Max: 999, Default: 200}

	Subsets = Range{Max: 1000, Default: 2}
	Seed    = Range{Max: math.MaxInt32, Default: 1}
	Limit   = Range{Max: math.MaxInt32}

	Coordinate = Range{Max: 8191}
	Button     = Range{Min: 1, Max: 9, Default: 1}
	Clicks     = Range{Min: 1, Max: 100, Default: 1}
)

// ShortestWait is the least that a time limit may be.
const ShortestWait = time.Millisecond
