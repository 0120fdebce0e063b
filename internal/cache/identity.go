package cache

import (
	"crypto/sha256"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/tree"
)

// Tick is more than the step of the clock that the kernel gives files their times from.
const Tick = 20 * time.Millisecond

var (
	trustedDevices sync.Map
	// A crash can lose a file's content and keep its times, so no identity outlives a boot.
	bootID = sync.OnceValue(func() tree.Stamp {
		id, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
		if err != nil {
			return tree.Stamp{}
		}
		return sha256.Sum256(id)
	})
)

// Identify returns a stamp that stands for a file's content, or zero if its
// metadata cannot vouch for that. The stat must have been taken after a time.
// A file that changed about then could change again within the same tick.
func Identify(path string, stat *unix.Stat_t, after time.Time) tree.Stamp {
	trusted, known := trustedDevices.Load(stat.Dev)
	if !known {
		trusted = keepsChangeTimes(path)
		trustedDevices.Store(stat.Dev, trusted)
	}
	step := Tick
	if stat.Ctim.Nsec == 0 {
		step = 2 * time.Second // it may have whole seconds only
	}
	if !trusted.(bool) || stat.Mode&unix.S_IFMT != unix.S_IFREG || time.Unix(stat.Ctim.Unix()).Add(step).After(after) {
		return tree.Stamp{}
	}
	return bootID().With(int64(stat.Dev), int64(stat.Ino), stat.Size, stat.Mtim.Nano(), stat.Ctim.Nano())
}
