package runner

import (
	"cmp"
	"fmt"

	"golang.org/x/sync/semaphore"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/specs"
)

const (
	// overhead is what QEMU takes beside its machine's memory, most of it for translated code.
	overhead = 256 * bytesize.MiB
	// coreWeight is the weight of one core.
	coreWeight = 1000
)

// A pool is the host's room for machines.
type pool struct {
	*semaphore.Weighted
	size int64
	// memory is zero if each machine simply takes one place.
	memory int64
}

func newPool(jobs, cores int, memory int64) *pool {
	p := &pool{size: int64(cores) * coreWeight, memory: max(memory, 1)}
	if jobs > 0 {
		p.size, p.memory = int64(jobs), 0
	}
	p.Weighted = semaphore.NewWeighted(p.size)
	return p
}

// weigh goes by the test's share of the cores or of the memory, whichever is larger. One that does not fit runs alone.
func (p *pool) weigh(t Test) int64 {
	machines := int64(max(t.Machines, 1))
	if p.memory == 0 {
		return min(machines, p.size)
	}
	memory := cmp.Or(t.Memory, machines*specs.DefaultMemory) + machines*overhead
	byMemory := int64(float64(memory) / float64(p.memory) * float64(p.size))
	byCores := max(int64(t.CPUs), machines) * coreWeight
	return min(max(byCores, byMemory), p.size)
}

// A Shard is part Index, from 1, of Count. The zero value is the whole.
type Shard struct{ Index, Count int }

// Has reports whether the item at an index from 0 falls to this shard.
func (s Shard) Has(i int) bool { return s.Count == 0 || i%s.Count == s.Index-1 }

func (s Shard) String() string { return fmt.Sprintf("%d/%d", s.Index, s.Count) }

// MarshalText implements encoding.TextMarshaler.
func (s Shard) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads a shard like "2/4".
func (s *Shard) UnmarshalText(text []byte) error {
	if _, err := fmt.Sscanf(string(text), "%d/%d", &s.Index, &s.Count); err != nil || s.String() != string(text) || s.Index < 1 || s.Index > s.Count {
		return fmt.Errorf("%q is not a shard; want I/N, with I from 1 to N", text)
	}
	return nil
}
