package tree

import (
	"math"
	"slices"
	"strings"
)

// Kind is a file type. The values are the S_IF* bits, which ext4 and cpio store as they are.
type Kind uint16

// The file types.
const (
	FIFO        Kind = 0o010000
	CharDevice  Kind = 0o020000
	Dir         Kind = 0o040000
	BlockDevice Kind = 0o060000
	File        Kind = 0o100000
	Symlink     Kind = 0o120000
)

var kindNames = map[Kind]string{
	FIFO: "named pipe", CharDevice: "character device", Dir: "directory",
	BlockDevice: "block device", File: "file", Symlink: "symbolic link",
}

func (k Kind) String() string { return kindNames[k] }

// DirentType returns the FT_* code, which ext4 and erofs store in directories.
func (k Kind) DirentType() byte {
	return [...]byte{File >> 12: 1, Dir >> 12: 2, CharDevice >> 12: 3, BlockDevice >> 12: 4, FIFO >> 12: 5, Symlink >> 12: 7}[k>>12]
}

// A Node is an inode. Hard links are one Node under several names.
type Node struct {
	Kind     Kind
	Perm     uint16 // with the setuid, setgid and sticky bits
	UID, GID uint32
	Xattrs   map[string]string

	Content      Content // of a File
	Target       string  // of a Symlink
	Major, Minor uint32  // of a device

	// Origin says where the node was declared, for error messages.
	Origin string

	// Time is the mtime, in seconds, of a node that was read from an image.
	// Writers ignore it unless KeepsTime is set: an image gives its files the same one.
	Time      int64
	KeepsTime bool

	children map[string]*Node
	depth    int // of a directory
	digest   Stamp
}

// NewDir returns a directory as it is made when nothing is said about it.
func NewDir(origin string) *Node { return &Node{Kind: Dir, Perm: 0o755, Origin: origin} }

// NewFile returns a plain file that root owns and anyone may read.
func NewFile(c Content, origin string) *Node {
	return &Node{Kind: File, Perm: 0o644, Content: c, Origin: origin}
}

// Mtime returns the mtime that a node gets in an image with an epoch. A kept one is cut to the range that every format holds.
func (n *Node) Mtime(epoch int64) int64 {
	if !n.KeepsTime {
		return epoch
	}
	return min(max(n.Time, 0), math.MaxUint32)
}

// Mode returns the type and permissions as st_mode holds them.
func (n *Node) Mode() uint16 { return uint16(n.Kind) | n.Perm }

// An Entry is a name in a directory.
type Entry struct {
	Name string
	*Node
}

// Entries lists a directory in byte order.
func (n *Node) Entries() []Entry {
	entries := make([]Entry, 0, len(n.children))
	for name, child := range n.children {
		entries = append(entries, Entry{name, child})
	}
	slices.SortFunc(entries, func(a, b Entry) int { return strings.Compare(a.Name, b.Name) })
	return entries
}

// Child returns a directory's entry of that name, or nil.
func (n *Node) Child(name string) *Node { return n.children[name] }

// Clear takes away all of a directory's entries.
func (n *Node) Clear() { n.children = nil }

// Device returns a device's number as Linux packs it into 32 bits.
func (n *Node) Device() uint32 { return n.Minor&0xFF | n.Major<<8 | (n.Minor&^0xFF)<<12 }

// SetDevice is the inverse of Device.
func (n *Node) SetDevice(dev uint32) { n.Major, n.Minor = dev>>8&0xFFF, dev&0xFF|dev>>12&0xFFF00 }

// SetMode is the inverse of Mode. It reports whether the type is one that a tree can hold, which a socket is not.
func (n *Node) SetMode(mode uint16) bool {
	n.Kind, n.Perm = Kind(mode&0o170000), mode&0o7777
	return kindNames[n.Kind] != ""
}

// SetXattr sets one extended attribute.
func (n *Node) SetXattr(name, value string) {
	if n.Xattrs == nil {
		n.Xattrs = map[string]string{}
	}
	n.Xattrs[name] = value
}
