package ext4

import (
	"fmt"
	"math"
	"slices"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// Is reports whether c starts like ext2, ext3 or ext4.
func Is(c tree.Content) bool { return decode.HasMagic(c, superblockOffset+0x38, "\x53\xef") }

// Read reads a filesystem as it would be once mounted: with its journal replayed, though the image does not change.
// If some of the journal cannot be replayed, the volume is stale. What is encrypted is left out, with a caveat.
func Read(c tree.Content) (decode.Volume, error) {
	r, pending := recovered(c)
	if r.Err != nil {
		return decode.Volume{}, r.Err
	}
	v := decode.Volume{
		Format:   "ext4",
		UUID:     uuid.UUID(r.super.UUID).String(),
		Label:    decode.Buf(r.super.VolumeName[:]).Text(0, maxLabel),
		Tree:     decode.Inodes{Source: r.Source, Read: r.inode}.Tree(rootInode),
		Caseless: r.caseless,
	}
	if r.hasEncrypted {
		v.Caveats = append(v.Caveats, "it has encrypted folders, whose files are not seen")
	}
	if pending != "" {
		r.Err = v.MarkStale(pending, r.Err)
	}
	return v, r.Err
}

// recovered returns a reader of c with its journal replayed. pending names what could not be replayed, if anything.
func recovered(c tree.Content) (r *reader, pending string) {
	r = newReader(c)
	if r.Err != nil || r.super.Incompat&incompatRecover == 0 {
		return r, ""
	}
	if r.super.JournalInode == 0 {
		return r, "a journal on another device that needs recovery"
	}
	replayed, hasFastCommits := r.replayJournal()
	if r.Err != nil {
		return r, ""
	}
	if hasFastCommits {
		pending = "fast commits in a journal that needs recovery"
	}
	return newReader(replayed), pending
}

type reader struct {
	*decode.Source
	super superblock
	unit  int64 // the block size

	inodeTables map[int64]int64             // by group
	xattrBlocks map[int64]map[string]string // by block
	xattrValues map[int64]string            // by inode

	caseless     map[*tree.Node]bool
	hasEncrypted bool
}

// smallInodeSize is that of ext2's inodes, and so of the part that all have.
const smallInodeSize = 128

func newReader(c tree.Content) *reader {
	const maxLogBlockSize, smallDescriptorSize, maxDescriptorSize, superblockSize = 6, 32, 1024, 1024
	r := &reader{
		Source:      decode.NewSource(c),
		inodeTables: map[int64]int64{},
		xattrBlocks: map[int64]map[string]string{},
		xattrValues: map[int64]string{},
		caseless:    map[*tree.Node]bool{},
	}
	r.super = decode.As[superblock](r.At(superblockOffset, superblockSize))
	s := &r.super
	r.unit = 1024 << min(s.LogBlockSize, maxLogBlockSize)
	s.InodeSize = max(s.InodeSize, smallInodeSize)
	if s.Incompat&incompat64Bit == 0 {
		s.DescriptorSize = smallDescriptorSize
	}
	descriptorsFit := s.DescriptorSize >= smallDescriptorSize && s.DescriptorSize <= maxDescriptorSize
	switch unknown := s.Incompat &^ incompatReadable; {
	case s.LogBlockSize > maxLogBlockSize || s.InodesPerGroup == 0 || !descriptorsFit:
		r.Damaged("its superblock makes no sense")
	case unknown != 0:
		r.Unsupported(fmt.Sprintf("the ext4 feature %#x", unknown))
	}
	return r
}

func (r *reader) block(number int64) decode.Buf { return r.At(number*r.unit, r.unit) }

// hasBackup reports whether a group other than the first starts with a copy of the superblock.
func (r *reader) hasBackup(group int64) bool {
	if r.super.Compat&compatSparseSuper2 != 0 {
		return slices.Contains(r.super.BackupGroups[:], uint32(group))
	}
	return r.super.ROCompat&roCompatSparseSuper == 0 || hasBackup(group)
}

func (r *reader) inodeTable(group int64) int64 {
	if table, ok := r.inodeTables[group]; ok {
		return table
	}
	s, size := &r.super, int64(r.super.DescriptorSize)
	perBlock := r.unit / size
	block := superblockOffset/r.unit + 1 + group/perBlock
	// Under meta_bg, each block of descriptors lies in the first group that it describes.
	first := group - group%perBlock
	if s.Incompat&incompatMetaBG != 0 && first > 0 && group/perBlock >= int64(s.FirstMetaBG) {
		block = int64(s.FirstDataBlock) + first*int64(s.BlocksPerGroup)
		if r.hasBackup(first) {
			block++
		}
	}
	d := r.At(block*r.unit+group%perBlock*size, size)
	r.inodeTables[group] = d.U32(0x8) | d.U32(0x28)<<32
	return r.inodeTables[group]
}

// A storedInode is an inode that has been read.
type storedInode struct {
	diskInode
	size int64
	// tail is the space after the fields, which may hold xattrs.
	tail decode.Buf
	// inlineRest is the inline data that follows the block map. readXattrs sets it.
	inlineRest decode.Buf
}

func (r *reader) readInode(number int64) *storedInode {
	perGroup, size := int64(r.super.InodesPerGroup), int64(r.super.InodeSize)
	raw := r.At(r.inodeTable((number-1)/perGroup)*r.unit+(number-1)%perGroup*size, size)
	fieldsEnd := smallInodeSize + raw.U16(smallInodeSize)
	in := &storedInode{diskInode: decode.As[diskInode](raw.Cut(0, fieldsEnd)), tail: raw.From(fieldsEnd)}
	in.size = int64(in.SizeHi&math.MaxInt32)<<32 | int64(in.Size)
	if number > int64(r.super.InodesCount) || in.Mode == 0 {
		r.Damaged(fmt.Sprintf("inode %d is not a file", number))
	}
	return in
}

func (r *reader) inode(number int64) (*tree.Node, func(func(string, int64))) {
	const epochMask = 3
	in := r.readInode(number)
	n := &tree.Node{
		UID:  uint32(in.UIDHi)<<16 | uint32(in.UID),
		GID:  uint32(in.GIDHi)<<16 | uint32(in.GID),
		Time: int64(int32(in.Mtime)) + int64(in.MtimeExtra&epochMask)<<32,
	}
	if !n.SetMode(in.Mode) {
		return nil, nil
	}
	if in.Flags&inodeFlagEncrypted != 0 {
		r.hasEncrypted = true
		if n.Kind == tree.Dir {
			return n, nil
		}
		return nil, nil
	}
	r.readXattrs(n, in)
	switch n.Kind {
	case tree.Dir:
		if in.Flags&inodeFlagCasefold != 0 {
			r.caseless[n] = true
		}
		return n, func(add func(string, int64)) { r.list(in, add) }
	case tree.File:
		n.Content = r.body(in)
	case tree.Symlink:
		n.Target = r.target(in)
	case tree.CharDevice, tree.BlockDevice:
		setDevice(n, in.BlockMap[:])
	case tree.FIFO:
	}
	return n, nil
}
