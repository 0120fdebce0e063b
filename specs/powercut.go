package specs

import (
	"slices"

	"github.com/bootproof/bootproof/internal/rules/bounds"
)

// A Sweep runs the boots that follow its own from each state that a power cut could have left.
type Sweep struct {
	// After, unless nil, is a marker before which no cut is made.
	After *Marker
	// Subsets is how many states with some unflushed writes lost are drawn at each cut.
	Subsets, Seed int
	// Limit is how many states are tried. Zero means all.
	Limit int
}

// Sweeps reports whether one of the test's boots has a sweep.
func (t *Test) Sweeps() bool {
	return slices.ContainsFunc(t.Boots, func(b *Boot) bool { return b.Sweep != nil })
}

func (t *Test) decodePowerCuts(b *body, boot *Boot) {
	if m, ok := lookup(b, "cut_power_at", asMarker); ok {
		boot.Expect, boot.CutPower = append(boot.Expect, m), true
	}
	b.atMostOne("cut_power_at", "outcome")
	b.readOptional("power_cuts", func(b *body) {
		boot.Sweep = &Sweep{
			After:   optional(b, "after", asMarker),
			Subsets: b.number("subsets", bounds.Subsets),
			Seed:    b.number("seed", bounds.Seed),
			Limit:   b.number("limit", bounds.Limit),
		}
		b.l.later(func() {
			switch later := (&Test{Boots: t.Boots[slices.Index(t.Boots, boot)+1:]}); {
			case t.Machines != nil:
				b.failBlock("a sweep is of one machine, and this test has %d", len(t.Machines))
			case boot.Continues:
				b.failBlock("it records from a power-on; put it in a boot")
			case len(later.Boots) == 0:
				b.failBlock("add a boot after this one, to say what must hold after a cut")
			case later.Sweeps():
				b.failBlock("a test can have this in only one boot")
			}
		})
	})
}
