package erofs

import (
	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

const (
	xattrEntrySize = 4
	xattrAlignment = 4
	// longPrefixFlag says that the rest of a name's index is that of a prefix which the filesystem defines.
	longPrefixFlag = 0x80
)

type storedXattr struct{ name, value string }

// readLongPrefixes reads erofs_xattr_long_prefix: a length, the index of a usual prefix, and the text that follows that.
func (r *reader) readLongPrefixes() {
	const lengthSize = 2
	holder := r.Content
	if r.packed != nil && r.super.Compat&compatPlainPrefixes == 0 {
		holder = r.packed
	}
	at := int64(r.super.PrefixStart) * xattrAlignment
	for range r.super.PrefixCount {
		length := int64(r.In(holder, at, lengthSize).U16(0))
		prefix := r.In(holder, at+lengthSize, length)
		r.longPrefixes = append(r.longPrefixes, r.prefix(prefix.U8(0)&^longPrefixFlag)+string(prefix.From(1)))
		at = bytesize.RoundUp(at+lengthSize+length, xattrAlignment)
	}
}

// prefix returns the start of a name that an index stands for.
func (r *reader) prefix(index int) string {
	const lustre = 5
	switch long := index - longPrefixFlag; {
	case long >= len(r.longPrefixes):
		r.Damaged("an xattr's prefix is not defined")
	case long >= 0:
		return r.longPrefixes[long]
	case index == lustre:
		return "lustre."
	case index < len(xattrPrefixes):
		return xattrPrefixes[index]
	default:
		r.Unsupported("an unknown namespace of xattrs")
	}
	return ""
}

// readXattrs reads what follows an inode: a header, the numbers of the attributes that it shares, and its own.
func (r *reader) readXattrs(n *tree.Node, area decode.Buf) {
	const sharedCountAt, numberSize = 4, 4
	shared := area.U8(sharedCountAt)
	for i := range shared {
		x := r.sharedXattr(area.U32(xattrHeaderSize + numberSize*i))
		r.Spend(1)
		n.SetXattr(x.name, x.value)
	}
	rest := area.From(xattrHeaderSize + numberSize*shared)
	for len(rest) > 0 && r.Err == nil {
		x := r.parseXattr(rest)
		n.SetXattr(x.name, x.value)
		rest = rest.From(bytesize.RoundUp(storedSize(rest), xattrAlignment))
	}
}

// sharedXattr reads an attribute once, however many files have it.
func (r *reader) sharedXattr(number int64) storedXattr {
	x, ok := r.sharedXattrs[number]
	if !ok {
		at := int64(r.super.XattrBlock)*r.unit + number*xattrAlignment
		x = r.parseXattr(r.At(at, int64(storedSize(r.At(at, xattrEntrySize)))))
		r.sharedXattrs[number] = x
	}
	return x
}

// storedSize returns the size of an erofs_xattr_entry with its name and value.
func storedSize(entry decode.Buf) int { return xattrEntrySize + entry.U8(0) + entry.U16(2) }

func (r *reader) parseXattr(entry decode.Buf) storedXattr {
	if storedSize(entry) > len(entry) {
		r.Damaged("an xattr is cut short")
	}
	name := entry.Cut(xattrEntrySize, entry.U8(0))
	return storedXattr{r.prefix(entry.U8(1)) + string(name), string(entry.Cut(xattrEntrySize+len(name), entry.U16(2)))}
}
