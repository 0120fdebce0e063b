package ext4

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/tree"
)

const (
	direntHeaderSize = 8
	leafTailSize     = 12 // ext4_dir_entry_tail
	leafTailType     = 0xDE
	leafRoom         = blockSize - leafTailSize

	indexEntrySize = 8 // dx_entry
	indexTailSize  = 8 // dx_tail
	rootInfoSize   = 8 // dx_root_info
	dotSize        = 12
	rootFanout     = (blockSize - 2*dotSize - rootInfoSize - indexTailSize) / indexEntrySize
	nodeFanout     = (blockSize - direntHeaderSize - indexTailSize) / indexEntrySize
)

// dirent is ext4_dir_entry_2.
type dirent struct {
	name  string
	inode uint32
	kind  tree.Kind
	hash  uint32
}

func (d dirent) size() int { return direntHeaderSize + bytesize.RoundUp(len(d.name), 4) }

// appendTo appends d as a record of the given length.
func (d dirent) appendTo(buf []byte, length int) []byte {
	buf = le.AppendUint32(buf, d.inode)
	buf = le.AppendUint16(buf, uint16(length))
	buf = append(buf, byte(len(d.name)), d.kind.DirentType())
	buf = append(buf, d.name...)
	return append(buf, make([]byte, length-direntHeaderSize-len(d.name))...)
}

// A pointer says that names from hash up are found by way of a block of the directory.
type pointer struct{ hash, block uint32 }

// encodeDir returns a directory's blocks: one plain block if that is enough,
// and otherwise a hash tree, so that a look-up does not read them all.
func (inv *inventory) encodeDir(self, parent uint32, entries []dirent) (body []byte, indexed bool, err error) {
	seed := inv.seed.forInode(self)
	dot, dotdot := dirent{name: ".", inode: self, kind: tree.Dir}, dirent{name: "..", inode: parent, kind: tree.Dir}
	if all := append([]dirent{dot, dotdot}, entries...); leafCapacity(all) == len(all) {
		return appendLeaf(nil, all, seed), false, nil
	}

	for i, e := range entries {
		entries[i].hash = hashName(e.name, inv.hashSeed)
	}
	slices.SortStableFunc(entries, func(a, b dirent) int { return cmp.Compare(a.hash, b.hash) })
	body = make([]byte, blockSize) // for the root
	var pointers []pointer
	for i := 0; i < len(entries); {
		p := pointer{entries[i].hash, uint32(len(body) / blockSize)}
		if i > 0 && entries[i-1].hash == p.hash {
			p.hash |= 1 // names with this hash start in the block before
		}
		n := leafCapacity(entries[i:])
		body, pointers = appendLeaf(body, entries[i:i+n], seed), append(pointers, p)
		i += n
	}

	var levels byte
	if len(pointers) > rootFanout {
		var nodes []pointer
		for group := range slices.Chunk(pointers, nodeFanout) {
			nodes = append(nodes, pointer{group[0].hash, uint32(len(body) / blockSize)})
			body = append(body, indexBlock(dirent{}.appendTo(nil, blockSize), direntHeaderSize, group, seed)...)
		}
		if pointers, levels = nodes, 1; len(pointers) > rootFanout {
			return nil, false, fmt.Errorf("%d entries are too many for one ext4 directory", len(entries))
		}
	}
	root := dotdot.appendTo(dot.appendTo(nil, dotSize), blockSize-dotSize)
	copy(root[2*dotSize:], []byte{0, 0, 0, 0, hashHalfMD4, rootInfoSize, levels, 0})
	copy(body, indexBlock(root, 2*dotSize+rootInfoSize, pointers, seed))
	return body, true, nil
}

// leafCapacity returns how many of the first entries fit in a block.
func leafCapacity(entries []dirent) int {
	room := leafRoom
	for i, e := range entries {
		if room -= e.size(); room < 0 {
			return i
		}
	}
	return len(entries)
}

func appendLeaf(buf []byte, entries []dirent, seed checksum) []byte {
	start := len(buf)
	buf = slices.Grow(buf, blockSize)
	last := len(entries) - 1
	for _, e := range entries[:last] {
		buf = e.appendTo(buf, e.size())
	}
	buf = entries[last].appendTo(buf, start+leafRoom-len(buf))
	sum := seed.add(buf[start:])
	buf = append(buf, 0, 0, 0, 0, leafTailSize, 0, 0, leafTailType)
	return le.AppendUint32(buf, uint32(sum))
}

// indexBlock writes pointers into block from an offset. The first one's hash
// is implied, and its place holds the limit and the count.
func indexBlock(block []byte, offset int, pointers []pointer, seed checksum) []byte {
	for i, p := range pointers {
		le.PutUint32(block[offset+i*indexEntrySize:], p.hash)
		le.PutUint32(block[offset+i*indexEntrySize+4:], p.block)
	}
	le.PutUint16(block[offset:], uint16((blockSize-offset-indexTailSize)/indexEntrySize))
	le.PutUint16(block[offset+2:], uint16(len(pointers)))
	sum := seed.add(block[:offset+len(pointers)*indexEntrySize]).add(block[blockSize-indexTailSize:])
	le.PutUint32(block[blockSize-4:], uint32(sum))
	return block
}
