// Package xfs reads XFS, versions 4 and 5. It checks the checksums of version 5, and replays no log.
package xfs

import (
	"encoding/binary"
	"fmt"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// Is reports whether c starts like XFS.
func Is(c tree.Content) bool { return decode.HasMagic(c, 0, magic) }

// Read reads a filesystem. If its log needs recovery, the volume is stale.
func Read(c tree.Content) (decode.Volume, error) { return newReader(c, hasChecksum).volume() }

func (r *reader) volume() (decode.Volume, error) {
	if r.Err != nil {
		return decode.Volume{}, r.Err
	}
	label := decode.Buf(r.super.Label[:])
	v := decode.Volume{Format: "xfs", UUID: uuid.UUID(r.super.UUID).String(), Label: label.Text(0, len(label))}
	pending := r.pendingChanges()
	if r.Err != nil {
		return decode.Volume{}, r.Err
	}
	v.Tree = decode.Inodes{Source: r.Source, Read: r.inode}.Tree(r.super.Root)
	if r.super.Version&versionCaseless != 0 {
		v.Caseless = map[*tree.Node]bool{}
		for _, n := range v.All() {
			v.Caseless[n] = n.Kind == tree.Dir
		}
	}
	if pending != "" {
		r.Err = v.MarkStale(pending, r.Err)
	}
	return v, r.Err
}

type reader struct {
	*decode.Source
	super     superblock
	blockSize int64
	isV5      bool
	// typeSize is 1 if a folder's entries have a byte for the type of their file, and otherwise 0.
	typeSize int
	// verify is hasChecksum, unless a fuzzer has to get past it.
	verify func(b decode.Buf, at int) bool
}

func newReader(c tree.Content, verify func(decode.Buf, int) bool) *reader {
	r := &reader{Source: decode.NewSource(c), verify: verify}
	r.super = decodeAs[superblock](r.At(0, superblockSize))
	s := &r.super
	version := s.Version & versionMask
	r.blockSize, r.isV5 = int64(s.BlockSize), version == 5
	hasTypes := (s.Features2|s.OtherFeatures2)&features2FType != 0
	if r.isV5 {
		hasTypes = s.Incompat&incompatFType != 0
	}
	if hasTypes {
		r.typeSize = 1
	}

	switch {
	case version != 4 && !r.isV5: // of which no other field can be judged
		r.Unsupported(fmt.Sprintf("version %d of XFS", version))
	case !s.isPlausible():
		r.Damaged("its superblock makes no sense")
	case r.isV5 && !r.verify(r.At(0, int64(s.SectorSize)), superblockCRC):
		r.Damaged("its superblock has the wrong checksum")
	case !r.isV5 && s.Version&versionDirV2 == 0:
		r.Unsupported("the folders of IRIX")
	case r.isV5 && s.Incompat&^incompatKnown != 0:
		r.Unsupported(fmt.Sprintf("the XFS feature %#x", s.Incompat&^incompatKnown))
	case s.InProgress != 0:
		r.Damaged("mkfs.xfs did not finish it")
	case r.isV5 && s.Incompat&incompatNeedsRepair != 0:
		r.Damaged("it is marked as needing xfs_repair")
	case s.Blocks > c.Size()/r.blockSize:
		r.Fail(decode.ErrShort)
	}
	return r
}

func (s *superblock) isPlausible() bool {
	const minBlockLog, maxBlockLog, minInodeLog, maxGroupLog = 9, 16, 8, 31
	blocksFit := s.BlockLog >= minBlockLog && int(s.BlockLog)+int(s.DirBlockLog) <= maxBlockLog && s.BlockSize == 1<<s.BlockLog
	inodesFit := s.InodeLog >= minInodeLog && s.InodeSize == 1<<s.InodeLog && int(s.InodeLog)+int(s.InodesPerBlockLog) == int(s.BlockLog)
	return blocksFit && inodesFit && s.GroupBlocksLog <= maxGroupLog
}

// decodeAs returns the structure at the start of b, which is zero if b is too short for it.
func decodeAs[T superblock | inodeCore](b decode.Buf) (v T) {
	_, _ = binary.Decode(b, binary.BigEndian, &v)
	return v
}

// offset returns where a block is. The high bits of its number are those of its allocation group.
func (r *reader) offset(block int64) int64 {
	group, within := block>>r.super.GroupBlocksLog, block&(1<<r.super.GroupBlocksLog-1)
	if block < 0 || group >= int64(r.super.Groups) || within >= int64(r.super.GroupBlocks) {
		r.Damaged("a block lies outside its allocation groups")
	}
	return (group*int64(r.super.GroupBlocks) + within) * r.blockSize
}

// isKind reports whether a block has the magic number of a kind.
func (r *reader) isKind(block decode.Buf, kind blockKind) bool {
	want := kind.magicV4
	if r.isV5 {
		want = kind.magicV5
	}
	return string(block.Cut(kind.magicAt, len(want))) == want
}

// body checks that a block is of a kind, and returns what follows its header.
func (r *reader) body(block decode.Buf, kind blockKind) decode.Buf {
	switch {
	case !r.isKind(block, kind):
		r.Damaged(kind.name + " has the wrong magic number")
		return nil
	case !r.isV5:
		return block.From(kind.headerV4)
	case !r.verify(block, kind.crcAt):
		r.Damaged(kind.name + " has the wrong checksum")
		return nil
	}
	return block.From(kind.headerV5)
}
