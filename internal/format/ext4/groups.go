package ext4

import (
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// A writer turns a placed inventory into the pieces of an image.
type writer struct {
	*placement
	*inventory
	opts  Options
	image *layout.Image

	journalMap [blockMapSize]byte // the superblock keeps a copy
}

func (w *writer) write() {
	w.writeInodes()
	w.image.MarkUnused(tree.Range{Offset: w.next * blockSize, Length: w.free() * blockSize})

	super := w.superblock()
	var descriptors []byte
	for group := range w.groups {
		var d groupDescriptor
		w.describeBlocks(&d, group)
		w.describeInodes(&d, group)
		d.Checksum = uint16(w.seed.addUint32(uint32(group)).add(encode(nil, &d)))
		descriptors = encode(descriptors, &d)
		super.FreeBlocks += uint32(d.FreeBlocks)
		super.FreeInodes += uint32(d.FreeInodes)
	}
	for group := range w.groups {
		if w.backupBlocks(group) == 0 {
			continue
		}
		super.BlockGroup = uint16(min(group, 0xFFFF))
		raw := encode(nil, &super)
		le.PutUint32(raw[len(raw)-4:], uint32(freshChecksum.add(raw[:len(raw)-4])))
		start := group * w.blocksPerGroup * blockSize
		w.image.Put(max(start, superblockOffset), raw)
		w.image.Put(start+blockSize, descriptors)
	}
}

func (w *writer) superblock() superblock {
	now := uint32(w.opts.Time.Unix())
	s := superblock{
		Magic: superMagic, Revision: revisionDynamic, State: stateClean, Errors: errorsContinue,
		UUID: w.opts.UUID, WriteTime: now, LastCheck: now, MkfsTime: now,
		MaxMountCount: noMountLimit, DefaultMountOptions: mountUserXattrACL,

		BlocksCount: uint32(w.blocks), LogBlockSize: logBlockSize, LogClusterSize: logBlockSize,
		BlocksPerGroup: uint32(w.blocksPerGroup), ClustersPerGroup: uint32(w.blocksPerGroup),
		DescriptorSize: descriptorSize, LogGroupsPerFlex: logGroupsPerFlex,
		ReservedBlocks: uint32(w.opts.reservedBlocks(w.blocks)),

		InodesCount: uint32(w.groups * w.inodesPerGroup), InodesPerGroup: uint32(w.inodesPerGroup),
		FirstInode: firstInode, InodeSize: inodeSize, MinExtraSize: inodeExtraSize, WantExtraSize: inodeExtraSize,

		HashSeed: w.hashSeed, HashVersion: hashHalfMD4, Flags: flagUnsignedHash, ChecksumType: checksumCRC32C,

		Compat:   compatExtAttr | compatDirIndex,
		Incompat: incompatFiletype | incompatExtents | incompat64Bit | incompatFlexBG,
		ROCompat: roCompatSparseSuper | roCompatLargeFile | roCompatHugeFile |
			roCompatDirNlink | roCompatExtraIsize | roCompatMetadataCsum,
	}
	copy(s.VolumeName[:], w.opts.Label)
	if blocks := w.journalBlocks(); blocks > 0 {
		s.Compat |= compatHasJournal
		s.JournalInode, s.JournalBackup = journalInode, journalBackupInode
		s.JournalExtents, s.JournalSize = w.journalMap, uint32(blocks*blockSize)
	}
	return s
}

func (w *writer) describeBlocks(d *groupDescriptor, group int64) {
	first, count := group*w.blocksPerGroup, w.groupBlocks(group)
	d.BlockBitmap = uint32(w.blockBitmaps[group])
	// The last group's bitmap must be on the disk, for its padding.
	if first >= w.next && group < w.groups-1 {
		d.Flags |= groupBlockUninit
		d.FreeBlocks = uint16(count - w.backupBlocks(group))
		return
	}
	b := newBitmap(count)
	b.mark(run{0, w.backupBlocks(group)})
	for _, r := range w.used {
		b.mark(run{r.start - first, r.length})
	}
	d.FreeBlocks = uint16(b.free)
	d.BlockBitmapSum, d.BlockBitmapSumHi = w.writeBitmap(b, w.blockBitmaps[group], w.blocksPerGroup)
}

// describeInodes does not claim that the table's unused part is zero, so the
// image stays sound when it is copied to a used disk without its holes.
func (w *writer) describeInodes(d *groupDescriptor, group int64) {
	rest := w.inodes[min(group*w.inodesPerGroup, int64(len(w.inodes))):]
	used := min(w.inodesPerGroup, int64(len(rest)))
	d.InodeBitmap, d.InodeTable = uint32(w.inodeBitmaps[group]), uint32(w.inodeTables[group])
	d.FreeInodes = uint16(w.inodesPerGroup - used)
	d.UnusedInodes = d.FreeInodes
	if used == 0 {
		d.Flags |= groupInodeUninit
		return
	}
	for _, in := range rest[:used] {
		if in != nil && in.Kind == tree.Dir {
			d.UsedDirs++
		}
	}
	b := newBitmap(w.inodesPerGroup)
	b.mark(run{0, used})
	d.InodeBitmapSum, d.InodeBitmapSumHi = w.writeBitmap(b, w.inodeBitmaps[group], w.inodesPerGroup)
}

func (w *writer) writeBitmap(b *bitmap, block, perGroup int64) (sumLo, sumHi uint16) {
	w.image.Put(block*blockSize, b.bits[:])
	sum := w.seed.add(b.bits[:perGroup/8])
	return uint16(sum), uint16(sum >> 16)
}

// A bitmap tracks count items. The bits after them are set.
type bitmap struct {
	bits        [blockSize]byte
	count, free int64
}

func newBitmap(count int64) *bitmap {
	b := &bitmap{count: count, free: count}
	for i := count; i < bitsPerBitmap; i++ {
		b.bits[i/8] |= 1 << (i % 8)
	}
	return b
}

// mark takes the part of r that lies in the bitmap.
func (b *bitmap) mark(r run) {
	for i := max(r.start, 0); i < min(r.end(), b.count); i++ {
		b.bits[i/8] |= 1 << (i % 8)
		b.free--
	}
}
