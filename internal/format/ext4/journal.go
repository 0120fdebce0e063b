package ext4

import (
	"encoding/binary"
	"maps"
	"slices"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// The names here are those of jbd2.
const (
	journalDescriptor = 1
	journalCommit     = 2
	journalRevoke     = 5
	journalHeaderSize = 12

	journal64Bit      = 0x2
	journalChecksumV2 = 0x8
	journalChecksumV3 = 0x10
	journalFastCommit = 0x20

	tagEscaped  = 0x1
	tagSameUUID = 0x2
	tagLast     = 0x8
)

// A journal is being read from its oldest transaction on.
type journal struct {
	*decode.Source
	unit, first, end int64
	features         int64
	position         int64
}

// advance returns the offset of the next block. The log is a ring.
func (j *journal) advance() int64 {
	at := j.position * j.unit
	if j.position++; j.position >= j.end {
		j.position = j.first
	}
	return at
}

// replayJournal returns the filesystem with the blocks of all committed transactions in their places.
// It does not replay fast commits, and reports whether there may be any.
func (r *reader) replayJournal() (replayed tree.Content, hasFastCommits bool) {
	j := journal{Source: decode.NewSource(r.body(r.readInode(int64(r.super.JournalInode)))), unit: r.unit}
	super := j.At(0, r.unit)
	j.end, j.first, j.position, j.features = super.BE32(16), super.BE32(20), super.BE32(28), super.BE32(40)
	hasFastCommits = j.features&journalFastCommit != 0
	if hasFastCommits {
		// They have the last blocks of the journal to themselves.
		const blocksAt, defaultBlocks = 0x54, 256
		reserved := super.BE32(blocksAt)
		if reserved == 0 {
			reserved = defaultBlocks
		}
		j.end -= reserved
	}

	// A nil block is one that was revoked.
	committed, pending := map[int64]tree.Content{}, map[int64]tree.Content{}
	for sequence := super.BE32(24); j.position != 0; {
		b := j.At(j.advance(), r.unit)
		if b.BE32(0) != journalMagic || b.BE32(8) != sequence {
			break
		}
		switch b.BE32(4) {
		case journalDescriptor:
			j.readTags(b, pending)
		case journalRevoke:
			j.readRevoked(b, pending)
		case journalCommit:
			maps.Copy(committed, pending)
			clear(pending)
			sequence = int64(uint32(sequence + 1))
		}
	}
	r.Fail(j.Err)

	image, done := layout.New(r.Size()), int64(0)
	for _, block := range slices.Sorted(maps.Keys(committed)) {
		if c := committed[block]; c != nil && block >= 0 && block < r.Size()/r.unit {
			r.Map(image, done, done, block*r.unit-done)
			image.Copy(block*r.unit, c, tree.Whole(c))
			done = (block + 1) * r.unit
		}
	}
	r.Map(image, done, done, r.Size()-done)
	return image, hasFastCommits
}

func (j *journal) readTags(descriptor decode.Buf, blocks map[int64]tree.Content) {
	size, tail := 8, 0
	switch {
	case j.features&journalChecksumV3 != 0:
		size, tail = 16, 4
	case j.features&journalChecksumV2 != 0:
		size, tail = 10, 4
		fallthrough
	default:
		size += int(j.features&journal64Bit) * 2
	}
	for tags := descriptor.Cut(journalHeaderSize, len(descriptor)-journalHeaderSize-tail); len(tags) >= size; {
		block, flags := tags.BE32(0), tags.BE32(4)&0xFFFF
		if j.features&journal64Bit != 0 {
			block |= tags.BE32(8) << 32
		}
		data := j.At(j.advance(), j.unit)
		if flags&tagEscaped != 0 && j.Err == nil {
			binary.BigEndian.PutUint32(data, journalMagic)
		}
		if blocks[block], tags = tree.Bytes(data), tags.From(size); flags&tagLast != 0 {
			return
		} else if flags&tagSameUUID == 0 {
			tags = tags.From(16)
		}
	}
}

func (j *journal) readRevoked(b decode.Buf, blocks map[int64]tree.Content) {
	const start = journalHeaderSize + 4
	size := 4 + int(j.features&journal64Bit)*2
	for record := range slices.Chunk(b.Cut(start, int(b.BE32(journalHeaderSize))-start), size) {
		block := record.BE32(0)
		if size == 8 {
			block = block<<32 | record.BE32(4)
		}
		blocks[block] = nil
	}
}
