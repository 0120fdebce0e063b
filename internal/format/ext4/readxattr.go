package ext4

import (
	"maps"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// inlineDataXattr holds the inline data that the block map has no room for. No program sees it.
const inlineDataXattr = "system.data"

// readXattrs gives a node the attributes in its inode and in its block, and gives the inode the rest of its inline data.
func (r *reader) readXattrs(n *tree.Node, in *storedInode) {
	all := map[string]string{}
	if in.tail.U32(0) == xattrMagic {
		all = r.parseXattrs(in.tail.From(xattrMagicSize), 0)
	}
	in.inlineRest = decode.Buf(all[inlineDataXattr])
	delete(all, inlineDataXattr)

	block := int64(in.XattrBlock)
	if r.super.Incompat&incompat64Bit != 0 {
		block |= int64(in.XattrBlockHi) << 32
	}
	if block != 0 {
		maps.Copy(all, r.xattrBlock(block))
	}
	if len(all) > 0 {
		r.Spend(int64(len(all)) * xattrEntrySize)
		n.Xattrs = all
	}
}

// xattrBlock reads a block once, as many inodes may share it.
func (r *reader) xattrBlock(number int64) map[string]string {
	if known, ok := r.xattrBlocks[number]; ok {
		return known
	}
	block := r.block(number)
	if block.U32(0) != xattrMagic {
		r.Damaged("a block of xattrs has the wrong magic number")
	}
	r.xattrBlocks[number] = r.parseXattrs(block, xattrHeaderSize)
	return r.xattrBlocks[number]
}

// parseXattrs reads the entries from an offset of an area on. Their values are in the area, or in inodes of their own.
func (r *reader) parseXattrs(area decode.Buf, start int) map[string]string {
	all := map[string]string{}
	for rest := area.From(start); rest.U32(0) != 0 && r.Err == nil; {
		entry := decode.As[xattrEntry](rest)
		name := string(rest.Cut(xattrEntrySize, int(entry.NameLength)))
		rest = rest.From(xattrEntrySize + bytesize.RoundUp(int(entry.NameLength), 4))

		var value string
		if entry.ValueInode != 0 {
			value = r.valueInInode(int64(entry.ValueInode))
		} else {
			value = string(area.Cut(int(entry.ValueOffset), int(entry.ValueSize)))
			r.Spend(int64(len(value)))
		}
		if len(value) != int(entry.ValueSize) {
			r.Damaged("an xattr's value has the wrong size")
		}
		for _, p := range xattrPrefixes {
			if p.index != entry.NameIndex {
				continue
			}
			name = p.prefix + name
			if p.isACL {
				r.Spend(int64(len(value)))
				value = string(xattrACL(decode.Buf(value)))
			}
		}
		all[name] = value
	}
	return all
}

// valueInInode reads the inode of a large value once, as many attributes may share it.
func (r *reader) valueInInode(number int64) string {
	value, ok := r.xattrValues[number]
	if !ok {
		value = string(r.All(r.body(r.readInode(number))))
		r.xattrValues[number] = value
	}
	return value
}
