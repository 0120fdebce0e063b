package runner

import "testing"

func TestAsManyRunAtOnceAsCoresAndMemoryAllow(t *testing.T) {
	const GiB = 1 << 30
	for _, c := range []struct {
		jobs, cores int
		memory      int64
		test        Test
		want        int64
	}{
		{0, 8, 64 * GiB, Test{}, 8},
		{0, 8, 64 * GiB, Test{CPUs: 4}, 2},
		{0, 8, 3 * GiB, Test{}, 4},
		{0, 8, 16 * GiB, Test{Memory: 4 * GiB}, 3},
		{0, 2, GiB, Test{Memory: 8 * GiB, CPUs: 16}, 1},
		{0, 8, 64 * GiB, Test{Machines: 2}, 4},
		{0, 8, 3 * GiB, Test{Machines: 2}, 2},
		{4, 2, GiB, Test{Machines: 2}, 2},
		{2, 2, GiB, Test{Machines: 3}, 1},
		{5, 2, GiB, Test{Memory: 8 * GiB}, 5},
	} {
		if p := newPool(c.jobs, c.cores, c.memory); p.size/p.weigh(c.test) != c.want {
			t.Errorf("%+v: got %d", c, p.size/p.weigh(c.test))
		}
	}
}
