package ext4

import "github.com/bootproof/bootproof/internal/bytesize"

// A run is a row of blocks.
type run struct{ start, length int64 }

func (r run) end() int64 { return r.start + r.length }

// An extent maps a file's blocks, from logical on, to a run on the disk.
type extent struct {
	logical int64
	run
}

// storage is where one inode's blocks went.
type storage struct {
	extents    []extent
	treeBlocks []int64 // the extent tree below the inode, leaves first
	xattrBlock int64
}

// A placement gives every structure its blocks. It hands them out in order and
// runs past the end if it must, which tells by how much a size falls short.
type placement struct {
	geometry
	blockBitmaps, inodeBitmaps, inodeTables []int64 // by group

	journal storage
	files   []storage // in the order of inventory.inodes

	used []run // ascending, without the backups
	next int64
}

func (inv *inventory) place(size int64) *placement {
	inodes := inv.wantedInodes
	if inodes == 0 {
		inodes = defaultInodes(size/blockSize, int64(len(inv.inodes)))
	}
	p := &placement{geometry: newGeometry(size/blockSize, inodes)}
	perGroup := func(length int64) []int64 {
		starts := make([]int64, p.groups)
		for i := range starts {
			starts[i] = p.take(length, length).start
		}
		return starts
	}
	p.blockBitmaps, p.inodeBitmaps, p.inodeTables = perGroup(1), perGroup(1), perGroup(p.tableBlocks())
	p.journal = p.store(&inode{data: []run{{0, p.journalBlocks()}}})
	p.files = make([]storage, len(inv.inodes))
	for i, in := range inv.inodes {
		if in != nil {
			p.files[i] = p.store(in)
		}
	}
	// With too few groups for the inodes, count the blocks that more tables would take.
	if missing := max(int64(len(inv.inodes)), inv.wantedInodes) - p.groups*p.inodesPerGroup; missing > 0 {
		p.next = max(p.next, p.blocks) + bytesize.CeilDiv(missing, inodesPerBlock)
	}
	return p
}

// free returns the blocks left at the end, or if negative, the blocks lacking.
func (p *placement) free() int64 { return p.blocks - p.next }

// inodeRoom returns how many inodes fit beside the journal and the data.
func (p *placement) inodeRoom(inv *inventory) int64 {
	spare := p.blocks - p.journalBlocks() - inv.dataBlocks
	return max(0, min(p.groups*p.inodesPerGroup+p.free()*inodesPerBlock, spare*inodesPerBlock)) * 5 / 6
}

func (p *placement) store(in *inode) storage {
	var s storage
	for _, want := range in.data {
		for want.length > 0 {
			got := p.take(1, min(want.length, maxExtentLength))
			s.extents = append(s.extents, extent{want.start, got})
			want = run{want.start + got.length, want.length - got.length}
		}
	}
	for n := len(s.extents); n > extentsPerInode; {
		n = bytesize.CeilDiv(n, extentsPerBlock)
		for range n {
			s.treeBlocks = append(s.treeBlocks, p.take(1, 1).start)
		}
	}
	if in.xattrs.block != nil {
		s.xattrBlock = p.take(1, 1).start
	}
	return s
}

// take returns the next run of least to most blocks that no backup interrupts.
func (p *placement) take(least, most int64) run {
	r := run{start: p.next}
	for group := r.start / p.blocksPerGroup; group < p.groups; group++ {
		backup := run{group * p.blocksPerGroup, p.backupBlocks(group)}
		if backup.start >= r.start+most {
			break
		}
		if backup.length == 0 {
			continue
		}
		if room := backup.start - r.start; room >= least {
			most = room
			break
		}
		r.start = max(r.start, backup.end())
	}
	r.length, p.next = most, r.start+most
	if last := len(p.used) - 1; last >= 0 && p.used[last].end() == r.start {
		p.used[last].length += r.length
	} else {
		p.used = append(p.used, r)
	}
	return r
}
