package ext4

import (
	"os"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/tree"
)

func TestHasEnoughInodesOnceGrown(t *testing.T) {
	const grown, bytesPerInode = 2 << 30, 64 << 10
	for _, size := range []int64{0, 1 << 20, 3 << 20, 17 << 20, 65 << 20, 130 << 20} {
		image := build(t, tree.New(), options(size))
		fixtures.Check(t, os.Truncate(image, grown))
		fixtures.Judge(t, "resize2fs", image)
		fixtures.Judge(t, "e2fsck", "-fn", image)
		if inodes := newReader(fixtures.Open(t, image)).super.InodesCount; inodes < grown/bytesPerInode {
			t.Errorf("from a size of %d, it grew to have %d inodes", size, inodes)
		}
	}
}

// A larger table of inodes would take room that a spec with a fixed size may need.
func TestSmallGroupsTakeNoRoom(t *testing.T) {
	for blocks := int64(1); blocks <= bitsPerBitmap; blocks++ {
		g := newGeometry(blocks, firstInode)
		if g.groups != 1 || g.blocks != blocks || g.inodesPerGroup > max(blocks/blocksPerInode, firstInode+inodesPerBlock)+inodesPerBlock {
			t.Fatalf("%d blocks are divided as %+v", blocks, g)
		}
		if g.blocksPerGroup > 16*g.inodesPerGroup {
			t.Fatalf("%+v has too few inodes to grow", g)
		}
	}
}
