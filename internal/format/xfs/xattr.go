package xfs

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// The flags of an attribute.
const (
	attrLocal      = 0x01 // its value is beside its name
	attrTrusted    = 0x02
	attrSecurity   = 0x04
	attrParent     = 0x08 // a parent pointer, which no program sees
	attrIncomplete = 0x80
)

const (
	// attrEntrySize is that of an entry in a node or a leaf.
	attrEntrySize = 8
	maxAttrDepth  = 5
	maxAttrValue  = 64 << 10
)

func (r *reader) readXattrs(n *tree.Node, f fork) {
	if len(f.raw) == 0 {
		return
	}
	if f.format == formatLocal {
		r.readShortFormXattrs(n, f.raw)
		return
	}
	if extents := r.extents(f); len(extents) > 0 {
		r.readXattrBlock(n, r.content(extents, math.MaxUint32*r.blockSize), 0, 0)
	}
}

// readShortFormXattrs reads xfs_attr_sf_hdr and the entries after it, which are in the inode.
func (r *reader) readShortFormXattrs(n *tree.Node, area decode.Buf) {
	const headerSize, nameAt = 4, 3
	entry := area.Cut(0, area.BE16(0)).From(headerSize)
	for range area.U8(2) {
		nameSize, valueSize, flags := entry.U8(0), entry.U8(1), entry.U8(2)
		if nameAt+nameSize+valueSize > len(entry) {
			r.Damaged("an xattr is cut short")
			return
		}
		setXattr(n, flags, entry.Cut(nameAt, nameSize), entry.Cut(nameAt+nameSize, valueSize))
		entry = entry.From(nameAt + nameSize + valueSize)
	}
}

// readXattrBlock reads the attributes in a leaf, or in all leaves below a node.
func (r *reader) readXattrBlock(n *tree.Node, attrs tree.Content, number int64, depth int) {
	block := r.In(attrs, number*r.blockSize, r.blockSize)
	countAt := 12
	if r.isV5 {
		countAt = 56
	}
	isNode, kind := r.isKind(block, attrNodeBlock), attrLeafBlock
	if isNode && depth < maxAttrDepth {
		kind = attrNodeBlock
	}
	entries := r.body(block, kind).Cut(0, block.BE16(countAt)*attrEntrySize)
	for entry := range slices.Chunk(entries, attrEntrySize) {
		switch {
		case r.Err != nil:
			return
		case isNode:
			r.readXattrBlock(n, attrs, entry.BE32(4), depth+1)
		default:
			r.readLeafEntry(n, attrs, block.From(entry.BE16(4)), entry.U8(6))
		}
	}
}

// readLeafEntry reads xfs_attr_leaf_name_local or xfs_attr_leaf_name_remote.
func (r *reader) readLeafEntry(n *tree.Node, attrs tree.Content, record decode.Buf, flags int) {
	const localNameAt, remoteNameAt = 3, 9
	switch {
	case flags&attrIncomplete != 0:
	case flags&attrLocal != 0:
		name := record.Cut(localNameAt, record.U8(2))
		value := record.Cut(localNameAt+len(name), record.BE16(0))
		r.Spend(int64(len(value)))
		setXattr(n, flags, name, value)
	default:
		setXattr(n, flags, record.Cut(remoteNameAt, record.U8(8)), r.remoteValue(attrs, record.BE32(0), record.BE32(4)))
	}
}

// remoteValue reads a value that has blocks of its own. Each starts with a header.
func (r *reader) remoteValue(attrs tree.Content, block, size int64) decode.Buf {
	if size > maxAttrValue {
		r.Damaged("an xattr's value is too long")
	}
	var value decode.Buf
	for ; int64(len(value)) < size && r.Err == nil; block++ {
		value = append(value, r.body(r.In(attrs, block*r.blockSize, r.blockSize), attrValueBlock)...)
	}
	return value.Cut(0, int(size))
}

// setXattr gives an attribute the name and the value that getxattr would.
func setXattr(n *tree.Node, flags int, name, value decode.Buf) {
	isTrusted := flags&attrTrusted != 0
	switch {
	case flags&attrParent != 0:
	case isTrusted && string(name) == "SGI_ACL_FILE":
		n.SetXattr("system.posix_acl_access", posixACL(value))
	case isTrusted && string(name) == "SGI_ACL_DEFAULT":
		n.SetXattr("system.posix_acl_default", posixACL(value))
	case isTrusted:
		n.SetXattr("trusted."+string(name), string(value))
	case flags&attrSecurity != 0:
		n.SetXattr("security."+string(name), string(value))
	default:
		n.SetXattr("user."+string(name), string(value))
	}
}

// posixACL converts xfs_acl: a count, and for each entry a tag, an id and the permissions.
func posixACL(disk decode.Buf) string {
	const version, countSize, entrySize, tagUser, tagGroup = 2, 4, 12, 0x02, 0x08
	le := binary.LittleEndian
	out := le.AppendUint32(nil, version)
	for entry := range slices.Chunk(disk.From(countSize), entrySize) {
		tag, id := entry.BE32(0), entry.BE32(4)
		if tag != tagUser && tag != tagGroup {
			id = math.MaxUint32
		}
		out = le.AppendUint16(out, uint16(tag))
		out = le.AppendUint16(out, uint16(entry.BE16(8)))
		out = le.AppendUint32(out, uint32(id))
	}
	return string(out)
}
