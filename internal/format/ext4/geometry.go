package ext4

import (
	"math/bits"

	"github.com/bootproof/bootproof/internal/bytesize"
)

const (
	blocksPerInode = 4 // mke2fs's default of an inode for each 16 KiB
	// minJournaled is the smallest filesystem that has room for a journal.
	minJournaled = 2048
	// minLastGroup is how many blocks a last group needs, beside its backups, to be worth having.
	minLastGroup = 64
)

// geometry is how a filesystem divides into groups.
type geometry struct {
	blocks, groups                 int64
	blocksPerGroup, inodesPerGroup int64
}

// defaultInodes returns enough inodes for the size, and for all entries and a fifth more.
func defaultInodes(blocks, entries int64) int64 {
	return max(blocks/blocksPerInode, entries+entries/5+inodesPerBlock)
}

// newGeometry divides blocks into groups that have some inodes between them, or as many as they can.
func newGeometry(blocks, inodes int64) geometry {
	blocks = max(blocks, 1)
	g := geometry{blocks: blocks, blocksPerGroup: bitsPerBitmap}
	// Many tiny files need more inodes than full groups have, so the groups shrink.
	if groups := bytesize.CeilDiv(inodes, bitsPerBitmap); groups > max(1, blocks/bitsPerBitmap) {
		g.blocksPerGroup = max(blocks/groups&^7, 2*bitsPerBitmap/inodesPerBlock)
	}
	g.blocksPerGroup = min(g.blocksPerGroup, soleGroupSize(blocks))
	g.groups = bytesize.CeilDiv(blocks, g.blocksPerGroup)
	if last := g.groups - 1; last > 0 && g.groupBlocks(last) < g.backupBlocks(last)+minLastGroup {
		g.blocks, g.groups = last*g.blocksPerGroup, last
	}
	g.inodesPerGroup = min(bitsPerBitmap, bytesize.RoundUp(bytesize.CeilDiv(inodes, g.groups), inodesPerBlock))
	return g
}

// soleGroupSize returns the size of a group that holds all of a filesystem, and not much more.
// Growing adds groups of the same size with the same number of inodes, so a small filesystem in a full-sized group
// would grow into one with next to none. Groups stay at 16 MiB or more while that leaves an inode for each 64 KiB.
func soleGroupSize(blocks int64) int64 {
	const preferredLeast, least = 4096, 512
	roundedUp := int64(1) << bits.Len64(uint64(blocks-1))
	roundedDown := int64(1) << (bits.Len64(uint64(blocks)) - 1)
	return max(roundedUp, min(4*roundedDown, preferredLeast), least)
}

func (g geometry) groupBlocks(group int64) int64 {
	return min(g.blocksPerGroup, g.blocks-group*g.blocksPerGroup)
}

func (g geometry) tableBlocks() int64 { return g.inodesPerGroup / inodesPerBlock }

// hasBackup reports whether a group starts with a superblock. Under
// sparse_super, groups 0 and 1 and the powers of 3, 5 and 7 do.
func hasBackup(group int64) bool {
	for _, base := range []int64{3, 5, 7} {
		n := group
		for n > 1 && n%base == 0 {
			n /= base
		}
		if n <= 1 {
			return true
		}
	}
	return false
}

// backupBlocks returns how many blocks at the start of a group hold the superblock and the descriptors.
func (g geometry) backupBlocks(group int64) int64 {
	if !hasBackup(group) {
		return 0
	}
	return 1 + bytesize.CeilDiv(g.groups*descriptorSize, blockSize)
}

// journalBlocks returns a 64th of the filesystem, within the bounds that suit jbd2.
func (g geometry) journalBlocks() int64 {
	const least, most = 1024, 65536
	if g.blocks < minJournaled {
		return 0
	}
	return min(max(g.blocks/64, least), most)
}
