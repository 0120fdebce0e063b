package ext4

import (
	"os"
	"regexp"
	"strconv"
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
		g := newGeometry(blocks, defaultInodes(blocks, firstInode))
		if g.groups != 1 || g.blocks != blocks || g.inodesPerGroup > max(blocks/blocksPerInode, firstInode+inodesPerBlock)+inodesPerBlock {
			t.Fatalf("%d blocks are divided as %+v", blocks, g)
		}
		if g.blocksPerGroup > 16*g.inodesPerGroup {
			t.Fatalf("%+v has too few inodes to grow", g)
		}
	}
}

// dumped returns a number from the superblock, as dumpe2fs reads it.
func dumped(t *testing.T, image, field string) int64 {
	t.Helper()
	found := regexp.MustCompile(`(?m)^` + field + `: +(\d+)`).FindStringSubmatch(fixtures.Judge(t, "dumpe2fs", "-h", image))
	if found == nil {
		t.Fatalf("dumpe2fs does not show %q", field)
	}
	n, err := strconv.ParseInt(found[1], 10, 64)
	fixtures.Check(t, err)
	return n
}

func TestHasTheInodesThatAreAskedFor(t *testing.T) {
	for _, c := range []struct{ size, inodes int64 }{
		{0, 13}, {0, 40_000}, {0, 300_000}, {64 << 20, 100}, {64 << 20, 100_000}, {1 << 30, 64}, {1 << 30, 1_000_000},
	} {
		opts := options(c.size)
		opts.Inodes = c.inodes
		image := build(t, fixtures.Files(t, map[string]string{"a": "a", "b": "b"}), opts)
		fixtures.Judge(t, "e2fsck", "-fn", image)
		// Each group's table is rounded up to whole blocks.
		groups := dumped(t, image, "Inode count") / dumped(t, image, "Inodes per group")
		if got := dumped(t, image, "Inode count"); got < c.inodes || got >= c.inodes+groups*inodesPerBlock {
			t.Errorf("%+v gave %d inodes", c, got)
		}
	}
}

func TestReserveComesOnTopOfTheFreeRoom(t *testing.T) {
	const free = 20 << 20
	for _, opts := range []Options{{ReservedPercent: 5}, {ReservedPercent: 0.5}, {ReservedPercent: 50}, {ReservedSize: 64 << 20}} {
		opts.Free, opts.Time = free, options(0).Time
		image := build(t, tree.New(), opts)
		fixtures.Judge(t, "e2fsck", "-fn", image)
		reserved := dumped(t, image, "Reserved block count")
		want := opts.ReservedSize/blockSize + dumped(t, image, "Block count")*int64(10*opts.ReservedPercent)/1000
		if usable := dumped(t, image, "Free blocks") - reserved; reserved != want || usable < free/blockSize {
			t.Errorf("%+v gave %d reserved blocks, want %d, and left %d", opts, reserved, want, usable)
		}
	}
}

func TestInodesOrAReserveThatDoNotFitAreErrors(t *testing.T) {
	for want, opts := range map[string]Options{
		"12 inodes are needed, and inodes is 11": {Inodes: 11},
		"with 100000 inodes of 256 bytes":        {Inodes: 100_000, Size: 16 << 20},
		"reserved is 9 MiB, which is over half":  {ReservedSize: 9 << 20, Size: 16 << 20},
	} {
		_, err := Plan(fixtures.Files(t, map[string]string{"a": ""}), opts)
		fixtures.WantError(t, err, want)
	}
}
