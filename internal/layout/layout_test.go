package layout_test

import (
	"os"
	"testing"

	"pgregory.net/rapid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

func TestPiecesLandWherePlanned(t *testing.T) {
	fixtures.Property(t, func(rt *rapid.T) {
		lengths := rapid.OneOf(rapid.IntRange(0, 9000), rapid.IntRange(500_000, 1_200_000))
		want := make([]byte, 8<<20)
		inner, disk := layout.New(7<<20), layout.New(8<<20)
		for at := 0; ; {
			at += lengths.Draw(rt, "gap")
			data := fixtures.Noise(uint64(at), 1+lengths.Draw(rt, "length"))
			if at+len(data) > 7<<20 {
				break
			}
			inner.Put(int64(at), data)
			at += copy(want[1000+at:], data)
		}
		disk.Embed(1000, inner)
		if fixtures.ReadFile(rt, fixtures.WriteImage(t, disk)) != string(want) {
			rt.Fatal("the image differs from its plan")
		}
	})
}

func TestBadPlansAndFullDisksAreErrors(t *testing.T) {
	full, err := os.OpenFile("/dev/full", os.O_WRONLY, 0)
	fixtures.Check(t, err)
	defer full.Close()

	partition, disk := layout.New(10), layout.New(100)
	partition.Put(8, []byte("abc"))
	disk.Embed(0, partition)
	fixtures.WantError(t, disk.Write(t.Context(), full, nil), "outside an image of 10")

	disk = layout.New(100)
	disk.Put(0, []byte("abc"))
	fixtures.WantError(t, disk.Write(t.Context(), full, nil), "no space left")

	disk = layout.New(10)
	disk.Put(0, []byte("abc"))
	disk.Put(2, []byte("c"))
	fixtures.WantError(t, disk.Write(t.Context(), full, nil), "overlap at 2")
}

func TestHolesOfAPieceAreSkippedUnread(t *testing.T) {
	inner := layout.New(1 << 40)
	inner.Put(1<<30, []byte("x"))
	m := layout.New(1 << 41)
	m.Copy(100, tree.Slice(inner, tree.Whole(inner)), tree.Whole(inner))
	if first, next := m.NextData(0), m.NextData(1<<31); first != 1<<30+100 || next != m.Size() {
		t.Errorf("there is data at %d and %d", first, next)
	}
}
