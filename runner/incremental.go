package runner

import (
	"slices"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/specs"
)

// Reuse says which boots of test blocks may skip what an earlier boot has done. A script's boots are always cold.
type Reuse int

// The choices.
const (
	// WithinSweeps lets the crash states of one sweep share their boots, and keeps nothing after it.
	WithinSweeps Reuse = iota
	// Incremental has every boot save states in the user's cache, and start from the latest that its drives allow.
	Incremental
	// Cold boots everything from its power-on.
	Cold
)

// userStates returns the place for the states of incremental boots, or nil if there are none.
func (o Options) userStates() *cache.Cache {
	if o.Reuse != Incremental {
		return nil
	}
	states, err := cache.Open(host.New(o.Env))
	if err != nil && o.Warn != nil {
		o.Warn("boots are cold, as there is no cache: " + err.Error())
	}
	return states
}

// sweepStates returns a place for the states of one sweep, or nil, and the function that removes it.
func (o Options) sweepStates() (_ *cache.Cache, remove func()) {
	const limit = 2 * bytesize.GiB
	user, err := cache.Open(host.New(o.Env))
	if o.Reuse == Cold || err != nil {
		return nil, func() {}
	}
	dir, remove, err := user.TempDir()
	if err != nil {
		return nil, func() {}
	}
	return &cache.Cache{Dir: dir, Limit: min(limit, user.Limit)}, remove
}

// readsDrives reports whether any of the boots has a check that looks at the drives from the host.
func readsDrives(boots []*specs.Boot) bool {
	return slices.ContainsFunc(boots, func(b *specs.Boot) bool { return len(b.Files)+len(b.Unchanged) > 0 })
}
