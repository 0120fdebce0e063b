package tree

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash"
	"maps"
	"slices"

	"github.com/bootproof/bootproof/internal/ordered"
)

// A Stamp stands for some bytes: where two stamps are equal, so are the bytes.
// The converse does not hold. The zero Stamp says that nothing is known.
type Stamp [sha256.Size]byte

// IsZero reports whether nothing is known.
func (s Stamp) IsZero() bool { return s == Stamp{} }

// With returns the stamp of what s and some numbers determine together.
func (s Stamp) With(numbers ...int64) Stamp {
	if s.IsZero() {
		return s
	}
	buf := append(make([]byte, 0, 96), s[:]...)
	for _, n := range numbers {
		buf = binary.AppendVarint(buf, n)
	}
	return sha256.Sum256(buf)
}

// A Stamper makes one stamp of many. The zero value is ready.
type Stamper struct {
	sum     hash.Hash
	unknown bool
}

// Add adds a stamp with numbers that say where its bytes go.
func (s *Stamper) Add(stamp Stamp, numbers ...int64) {
	if s.sum == nil {
		s.sum = sha256.New()
	}
	s.unknown = s.unknown || stamp.IsZero()
	stamp = stamp.With(numbers...)
	s.sum.Write(stamp[:])
}

// Stamp returns the stamp of all that was added, which is zero if any was.
func (s *Stamper) Stamp() Stamp {
	switch {
	case s.unknown:
		return Stamp{}
	case s.sum == nil:
		return sha256.Sum256(nil)
	}
	return Stamp(s.sum.Sum(nil))
}

// Stamp identifies the tree without reading any file.
func (t *Tree) Stamp() Stamp {
	return t.summarise(func(n *Node) Stamp { return n.Content.Stamp(Whole(n.Content)) })
}

// Digest identifies the tree by reading it, so that equal trees have equal digests.
func (t *Tree) Digest(ctx context.Context) (Stamp, error) {
	var files []*Node
	for _, n := range t.All() {
		if n.Kind == File {
			files = append(files, n)
		}
	}
	err := Hash(ctx, files)
	return t.summarise((*Node).Digest), err
}

func (t *Tree) summarise(content func(*Node) Stamp) Stamp {
	sum, known := sha256.New(), true
	inodes := make(map[*Node]int, t.added)
	var buf []byte
	text := func(s string) { buf = append(binary.AppendUvarint(buf, uint64(len(s))), s...) }
	var visit func(name string, n *Node)
	visit = func(name string, n *Node) {
		inode, seen := inodes[n]
		if !seen {
			inode, inodes[n] = len(inodes), len(inodes)
		}
		buf = buf[:0]
		text(name)
		text(n.Target)
		for _, number := range [...]int{inode, int(n.Mode()), int(n.UID), int(n.GID), int(n.Major), int(n.Minor), len(n.Xattrs), len(n.children)} {
			buf = binary.AppendUvarint(buf, uint64(number))
		}
		buf = binary.AppendVarint(buf, n.Mtime(-1))
		if n.Xattrs != nil {
			for _, key := range slices.Sorted(maps.Keys(n.Xattrs)) {
				text(key)
				text(n.Xattrs[key])
			}
		}
		if n.Kind == File {
			stamp := content(n)
			buf, known = append(buf, stamp[:]...), known && !stamp.IsZero()
		}
		sum.Write(buf)
		for _, e := range n.Entries() {
			visit(e.Name, e.Node)
		}
	}
	if visit("", t.Root); !known {
		return Stamp{}
	}
	return Stamp(sum.Sum(nil))
}

// Digest returns what Hash found for a file. Files with equal content have equal digests.
func (n *Node) Digest() Stamp { return n.digest }

// Hash reads those files that it has not read before. It passes over holes, so a digest is not the file's SHA-256.
func Hash(ctx context.Context, files []*Node) error {
	seen := map[*Node]bool{}
	files = slices.DeleteFunc(slices.Clone(files), func(n *Node) bool {
		repeat := seen[n]
		seen[n] = true
		return repeat || !n.digest.IsZero()
	})
	return ordered.Each(ctx, len(files), func(i int, buf *[256 << 10]byte) error {
		c, sum := files[i].Content, sha256.New()
		ranges, err := DataRanges(c)
		if err != nil {
			return err
		}
		fmt.Fprintln(sum, c.Size(), ranges)
		for _, r := range ranges {
			for off := r.Offset; off < r.End() && ctx.Err() == nil; off += int64(len(buf)) {
				part := buf[:min(int64(len(buf)), r.End()-off)]
				if err := c.Fill(part, off); err != nil {
					return err
				}
				sum.Write(part)
			}
		}
		files[i].digest = Stamp(sum.Sum(nil))
		return nil
	}, nil)
}
