package xfs

import (
	"fmt"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// An inode has a fork for its data, and may have one for its attributes.
type inode struct {
	inodeCore
	data, attrs fork
}

func (r *reader) readInode(number int64) inode {
	size, perBlockLog := int64(r.super.InodeSize), r.super.InodesPerBlockLog
	raw := r.At(r.offset(number>>perBlockLog)+number&(1<<perBlockLog-1)*size, size)
	in := inode{inodeCore: decodeAs[inodeCore](raw)}
	switch {
	case in.Magic != inodeMagic || in.Mode == 0 || in.Size < 0:
		r.Damaged(fmt.Sprintf("inode %d is not a file", number))
	case r.isV5 && !r.verify(raw, inodeCRC):
		r.Damaged(fmt.Sprintf("inode %d has the wrong checksum", number))
	}

	forks := raw.From(inodeCoreV3)
	if !r.isV5 {
		forks, in.Flags2 = raw.From(inodeCoreV2), 0
	}
	in.data = fork{format: in.Format, extents: int64(in.Extents), raw: forks}
	in.attrs = fork{format: in.AttrFormat, extents: int64(in.AttrExtents)}
	if in.Flags2&flag2LargeExtentCounts != 0 {
		in.data.extents, in.attrs.extents = in.LargeExtents, int64(in.Extents)
	}
	if split := 8 * int(in.ForkOffset); split > 0 {
		in.data.raw, in.attrs.raw = forks.Cut(0, split), forks.From(split)
	}
	return in
}

// mtime returns seconds since 1970.
func (in *inode) mtime() int64 {
	// A big time counts nanoseconds from the earliest time that the old form has, which is in 1901.
	const nanosecondsPerSecond, bigTimeEpoch = 1_000_000_000, -1 << 31
	if in.Flags2&flag2BigTime != 0 {
		return int64(in.Mtime/nanosecondsPerSecond) + bigTimeEpoch
	}
	return int64(in.Mtime) >> 32
}

func (r *reader) inode(number int64) (*tree.Node, func(func(string, int64))) {
	in := r.readInode(number)
	n := &tree.Node{UID: in.UID, GID: in.GID, Time: in.mtime()}
	if r.Err != nil || !n.SetMode(in.Mode) {
		return nil, nil
	}
	r.readXattrs(n, in.attrs)
	switch n.Kind {
	case tree.Dir:
		return n, func(add func(string, int64)) { r.list(&in, add) }
	case tree.File:
		if in.Flags&flagRealtime != 0 && in.data.extents > 0 {
			r.Unsupported("a realtime device")
		}
		n.Content = r.content(r.extents(in.data), in.Size)
	case tree.Symlink:
		n.Target = r.target(&in)
	case tree.CharDevice, tree.BlockDevice:
		const minorBits = 18 // as System V packs them
		device := uint32(in.data.raw.BE32(0))
		n.Major, n.Minor = device>>minorBits, device&(1<<minorBits-1)
	case tree.FIFO:
	}
	return n, nil
}

// target returns where a symbolic link leads. Outside the inode, each extent starts with a header.
func (r *reader) target(in *inode) string {
	var target decode.Buf
	if in.data.format == formatLocal {
		target = in.data.raw
	} else {
		for _, e := range r.extents(in.data) {
			target = append(target, r.body(r.At(e.Offset, e.Length), symlinkBlock)...)
		}
	}
	if int64(len(target)) < in.Size {
		r.Damaged("a link's target is cut short")
	}
	return string(target.Cut(0, int(in.Size)))
}
