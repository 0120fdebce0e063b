package decode

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/tree"
)

// ErrShort means that a structure points past the end of its image.
var ErrShort = errors.New("it is cut short or damaged")

// A Source is an image whose structures are being read. After the first error, every read gives nothing.
type Source struct {
	tree.Content
	Err error
	// budget ends the walk of structures that point at one another without end.
	budget int64
}

// NewSource returns a source for c.
func NewSource(c tree.Content) *Source {
	return &Source{Content: c, budget: min(4*c.Size(), 16*limits.InMemory) + 1<<20}
}

// At reads n bytes at an offset.
func (s *Source) At(off, n int64) Buf {
	if s.Spend(n); s.Err != nil || !s.holds(off, n) || n > limits.InMemory {
		s.Fail(ErrShort)
		return nil
	}
	b := make(Buf, n)
	if s.Err = s.Fill(b, off); s.Err != nil {
		return nil
	}
	return b
}

// Spend counts work that is worth n bytes of the image.
func (s *Source) Spend(n int64) {
	if s.budget -= max(n, 1); s.budget < 0 {
		s.Damaged("its structures overlap or form a loop")
	}
}

func (s *Source) holds(off, n int64) bool { return off >= 0 && n >= 0 && off <= s.Size()-n }

// Map puts n bytes of the source into a file at an offset, as far as the file reaches.
func (s *Source) Map(file *layout.Image, at, off, n int64) {
	if n = min(n, file.Size()-at); n <= 0 {
		return
	}
	if s.Spend(1); !s.holds(off, n) {
		s.Fail(ErrShort)
	}
	file.Copy(at, s.Content, tree.Range{Offset: off, Length: n})
}

// Fail records err, unless it is nil or there is an error already.
func (s *Source) Fail(err error) { s.Err = cmp.Or(s.Err, err) }

// Damaged records that a structure makes no sense.
func (s *Source) Damaged(what string) {
	if s.Err == nil {
		s.Err = fmt.Errorf("it is damaged: %s", what)
	}
}

// HasMagic reports whether c holds magic at an offset.
func HasMagic(c tree.Content, off int64, magic string) bool {
	return string(NewSource(c).At(off, int64(len(magic)))) == magic
}

// A Volume is a filesystem or an archive that has been read. Its files' content stays in the image.
type Volume struct {
	Format, UUID, Label string
	*tree.Tree
}

// Inodes makes a tree of a format whose directories name inodes by number.
type Inodes struct {
	Source *Source
	// Read returns an inode, or nil for one that a tree cannot hold. For a
	// directory it also returns a function that lists its entries.
	Read func(number int64) (n *tree.Node, list func(add func(name string, number int64)))
}

// Tree returns all that can be reached from the root.
func (in Inodes) Tree(root int64) *tree.Tree {
	t, nodes := tree.New(), map[int64]*tree.Node{}
	var visit func(dir *tree.Node, name string, number int64)
	visit = func(dir *tree.Node, name string, number int64) {
		n, seen := nodes[number]
		var list func(func(string, int64))
		if !seen {
			n, list = in.Read(number)
			nodes[number] = n
		}
		switch isDir := n != nil && n.Kind == tree.Dir; {
		case isDir && seen, !isDir && dir == nil:
			in.Source.Damaged("its folders do not form a tree")
		case dir == nil:
			t.Root = n
		case n != nil:
			in.Source.Fail(t.Add(dir, name, n))
		}
		if list != nil && in.Source.Err == nil {
			list(func(name string, number int64) {
				if name != "." && name != ".." && in.Source.Err == nil {
					visit(n, name, number)
				}
			})
		}
	}
	visit(nil, "", root)
	return t
}

// All reads all of a file that holds structures.
func (s *Source) All(c tree.Content) Buf {
	if s.Spend(c.Size()); s.Err != nil {
		return nil
	}
	data, err := tree.ReadAll(c)
	s.Fail(err)
	return data
}
