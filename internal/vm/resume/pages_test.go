package resume

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/tree"
)

func TestMemoryComesBackFromItsChanges(t *testing.T) {
	const pages = 600
	random := rand.New(rand.NewPCG(1, 2))
	memory, sums := make([]byte, pages*pageSize), newPageSums(pages*pageSize)
	type saved struct {
		pages []tree.Range
		bulk  tree.Bytes
	}
	var states []saved
	for range 6 {
		for range 1 + random.IntN(3*pages) {
			memory[random.IntN(pages)*pageSize+pageSize-1] ^= 1 // so a page may become empty again
		}
		var bulk bytes.Buffer
		changed, err := sums.save(&bulk, 0, memory)
		fixtures.Check(t, err)
		states = append(states, saved{changed, bulk.Bytes()})

		file, err := os.Create(filepath.Join(t.TempDir(), "memory"))
		fixtures.Check(t, err)
		fixtures.Check(t, file.Truncate(int64(len(memory))))
		loaded := newPageSums(int64(len(memory)))
		for _, s := range slices.Backward(states) {
			fixtures.Check(t, loaded.load(file, s.pages, s.bulk))
		}
		fixtures.Check(t, file.Close())
		if fixtures.ReadFile(t, file.Name()) != string(memory) || loaded.update(0, memory) != nil {
			t.Fatalf("after %d states, the memory or its sums differ", len(states))
		}
	}
}
