package tree

import (
	"maps"
	"slices"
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

func (k Kind) String() string {
	return map[Kind]string{
		FIFO: "named pipe", CharDevice: "character device", Dir: "directory",
		BlockDevice: "block device", File: "file", Symlink: "symbolic link",
	}[k]
}

// A Node is an inode. Hard links are one Node under several names.
// It has no times: an image gives all its files the same one.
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

	children map[string]*Node
}

// NewDir returns a directory as it is made when nothing is said about it.
func NewDir(origin string) *Node { return &Node{Kind: Dir, Perm: 0o755, Origin: origin} }

// NewFile returns a plain file that root owns and anyone may read.
func NewFile(c Content, origin string) *Node {
	return &Node{Kind: File, Perm: 0o644, Content: c, Origin: origin}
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
	for _, name := range slices.Sorted(maps.Keys(n.children)) {
		entries = append(entries, Entry{name, n.children[name]})
	}
	return entries
}

func (n *Node) set(name string, child *Node) {
	if n.children == nil {
		n.children = map[string]*Node{}
	}
	n.children[name] = child
}
