package ext4

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
)

const (
	xattrEntrySize      = 16
	xattrHeaderSize     = 32
	xattrChecksumOffset = 16
	xattrMagicSize      = 4
	xattrListEnd        = 4 // a zero word ends the entries
	maxXattrName        = 255
)

// xattrPrefixes are the starts of names that are stored as an index.
var xattrPrefixes = []struct {
	prefix string
	index  uint8
	isACL  bool
}{
	{"user.", 1, false},
	{"system.posix_acl_access", 2, true},
	{"system.posix_acl_default", 3, true},
	{"trusted.", 4, false},
	{"security.", 6, false},
	{"system.", 7, false},
}

// xattrs are an inode's attributes: those that fit in it, and a block for the rest.
type xattrs struct{ inline, block []byte }

type xattr struct {
	index uint8
	name  string
	value []byte
}

func (x xattr) size() int {
	return xattrEntrySize + bytesize.RoundUp(len(x.name), 4) + bytesize.RoundUp(len(x.value), 4)
}

func encodeXattrs(all map[string]string) (xattrs, error) {
	var sorted []xattr
	for name, value := range all {
		x, err := newXattr(name, value)
		if err != nil {
			return xattrs{}, fmt.Errorf("xattr %.80s: %w", name, err)
		}
		sorted = append(sorted, x)
	}
	slices.SortFunc(sorted, func(a, b xattr) int {
		return cmp.Or(cmp.Compare(a.index, b.index), cmp.Compare(len(a.name), len(b.name)), cmp.Compare(a.name, b.name))
	})

	var inline, spilled []xattr
	room, spilledSize := inlineXattrSize-xattrMagicSize-xattrListEnd, 0
	for _, x := range sorted {
		if x.size() <= room {
			inline, room = append(inline, x), room-x.size()
		} else {
			spilled, spilledSize = append(spilled, x), spilledSize+x.size()
		}
	}
	var out xattrs
	if inline != nil {
		out.inline = make([]byte, inlineXattrSize)
		le.PutUint32(out.inline, xattrMagic)
		packXattrs(out.inline[xattrMagicSize:], 0, inline)
	}
	if spilled != nil {
		if limit := blockSize - xattrHeaderSize - xattrListEnd; spilledSize > limit {
			return xattrs{}, fmt.Errorf("xattrs take %d bytes; ext4 has %d for each file", spilledSize, limit)
		}
		out.block = make([]byte, blockSize)
		hash := packXattrs(out.block, xattrHeaderSize, spilled)
		encode(out.block[:0], &xattrHeader{Magic: xattrMagic, Refcount: 1, Blocks: 1, Hash: hash})
	}
	return out, nil
}

func newXattr(name, value string) (x xattr, err error) {
	if len(name) > maxXattrName {
		return x, fmt.Errorf("a name has at most %d bytes", maxXattrName)
	}
	x = xattr{name: name, value: []byte(value)}
	for _, p := range xattrPrefixes {
		if rest, ok := strings.CutPrefix(name, p.prefix); ok {
			x.index, x.name = p.index, rest
			if p.isACL {
				x.value, err = diskACL(x.value)
			}
			break
		}
	}
	return x, err
}

// packXattrs writes entries from an offset up and their values from the end
// down. It returns the hash of them all.
func packXattrs(area []byte, offset int, list []xattr) (total uint32) {
	end := len(area)
	for _, x := range list {
		value := area[end-bytesize.RoundUp(len(x.value), 4) : end]
		end -= len(value)
		copy(value, x.value)

		var hash uint32
		for _, c := range []byte(x.name) {
			hash = bits.RotateLeft32(hash, 5) ^ uint32(c)
		}
		for word := range slices.Chunk(value, 4) {
			hash = bits.RotateLeft32(hash, 16) ^ le.Uint32(word)
		}
		total = bits.RotateLeft32(total, 16) ^ hash

		entry := xattrEntry{NameLength: uint8(len(x.name)), NameIndex: x.index, ValueSize: uint32(len(x.value)), Hash: hash}
		if len(value) > 0 {
			entry.ValueOffset = uint16(end)
		}
		offset += bytesize.RoundUp(copy(area[offset:], append(encode(nil, &entry), x.name...)), 4)
	}
	return total
}

// On the disk an ACL is shorter than getxattr returns it: only entries that name a user or a group have an id.
const (
	aclXattrVersion, aclDiskVersion = 2, 1
	aclEntrySize, aclShortSize      = 8, 4
)

func aclHasID(entry []byte) bool {
	const tagUser, tagGroup = 0x02, 0x08
	return le.Uint16(entry) == tagUser || le.Uint16(entry) == tagGroup
}

func diskACL(acl []byte) ([]byte, error) {
	if len(acl)%aclEntrySize != 4 || le.Uint32(acl) != aclXattrVersion {
		return nil, errors.New("the value is not a POSIX ACL")
	}
	out := le.AppendUint32(nil, aclDiskVersion)
	for entry := range slices.Chunk(acl[4:], aclEntrySize) {
		if !aclHasID(entry) {
			entry = entry[:aclShortSize]
		}
		out = append(out, entry...)
	}
	return out, nil
}

// xattrACL is the inverse of diskACL.
func xattrACL(disk decode.Buf) []byte {
	out := le.AppendUint32(nil, aclXattrVersion)
	for disk = disk.From(4); len(disk) >= aclShortSize; {
		if aclHasID(disk) {
			out, disk = append(out, disk.Cut(0, aclEntrySize)...), disk.From(aclEntrySize)
		} else {
			out, disk = le.AppendUint32(append(out, disk[:aclShortSize]...), math.MaxUint32), disk.From(aclShortSize)
		}
	}
	return out
}
