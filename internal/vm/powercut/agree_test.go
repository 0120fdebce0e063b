package powercut

import (
	"bytes"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/tree"
)

func TestViewsAgreeWhereTheirBytesDo(t *testing.T) {
	const sectors = 16
	rapid.Check(t, func(r *rapid.T) {
		stretch := rapid.Custom(func(r *rapid.T) tree.Range {
			first := rapid.Int64Range(0, sectors-1).Draw(r, "first")
			return tree.Range{Offset: first * sectorSize, Length: rapid.Int64Range(1, min(3, sectors-first)).Draw(r, "count") * sectorSize}
		})
		j := newJournal(t)
		d := j.Add("d", make(tree.Bytes, sectors*sectorSize))
		for _, at := range rapid.SliceOfN(stretch, 1, 5).Draw(r, "writes") {
			_, err := d.WriteAt(bytes.Repeat([]byte{rapid.ByteMax(1).Draw(r, "byte")}, int(at.Length)), at.Offset)
			fixtures.Check(r, err)
		}
		states, _, err := j.States(Model{To: time.Now(), Subsets: 3})
		fixtures.Check(r, err)
		a := rapid.SampledFrom(states).Draw(r, "a").View(d)
		b := rapid.SampledFrom(states).Draw(r, "b").View(d)

		reads, want := rapid.SliceOfN(stretch, 0, 4).Draw(r, "reads"), true
		for _, at := range reads {
			want = want && bytes.Equal(read(r, tree.Slice(a, at)), read(r, tree.Slice(b, at)))
		}
		if got, err := a.AgreesWith(b, tree.Union(reads)); got != want || err != nil {
			r.Errorf("they agree: %t, %v", got, err)
		}
	})
}
