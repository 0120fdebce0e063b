// Package ordered spreads work over the cores in such a way that the result does not depend on how many there are.
package ordered

import (
	"cmp"
	"context"
	"runtime"
	"sync"
	"sync/atomic"
)

// Cores returns how many cores to use. The bound is for the memory that their buffers take.
func Cores() int { return min(runtime.GOMAXPROCS(0), 8) }

// Each calls work for 0 to n-1 in parallel, and after each, finish in order and
// one at a time. Both get the same scratch value, which later calls use again.
// finish may be nil. The first error stops the rest.
func Each[S any](ctx context.Context, n int, work, finish func(i int, scratch *S) error) error {
	var (
		next    atomic.Int64
		mu      sync.Mutex
		changed = sync.NewCond(&mu)
		turn    int
		failure error
	)
	conclude := func(i int, scratch *S, err error) bool {
		mu.Lock()
		defer mu.Unlock()
		for finish != nil && turn != i && failure == nil {
			changed.Wait()
		}
		if failure = cmp.Or(failure, err, ctx.Err()); failure == nil && finish != nil {
			failure = finish(i, scratch)
		}
		turn++
		changed.Broadcast()
		return failure == nil
	}

	count := Cores()
	if finish != nil {
		count += 4 // so that a core has work while others wait their turn
	}
	var workers sync.WaitGroup
	for range min(count, n) {
		workers.Go(func() {
			var scratch S
			for {
				if i := int(next.Add(1) - 1); i >= n || !conclude(i, &scratch, work(i, &scratch)) {
					return
				}
			}
		})
	}
	workers.Wait()
	return failure
}
