package decode

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/tree"
)

// ErrShort means that a structure points past the end of its image.
var ErrShort = errors.New("it is cut short or damaged")

// ErrUnsupported means that an image may be healthy, but has something that no reader here follows:
// encryption, an unknown feature, or more than a limit allows. Any other error of a reader means damage.
var ErrUnsupported = errors.New("bootproof does not read")

// Unsupported returns an error that wraps ErrUnsupported, and names what an image uses.
func Unsupported(what string) error { return fmt.Errorf("it uses %s, which %w", what, ErrUnsupported) }

// maxBudget is the most work that is spent on the structures of an image, however large.
const maxBudget = 16 * limits.InMemory

// A Source is an image whose structures are being read. After the first error, every read gives nothing.
type Source struct {
	tree.Content
	Err error
	// budget ends the walk of structures that point at one another without end.
	budget int64
}

// NewSource returns a source for c.
func NewSource(c tree.Content) *Source {
	return &Source{Content: c, budget: min(4*c.Size(), maxBudget) + 1<<20}
}

// At reads n bytes at an offset.
func (s *Source) At(off, n int64) Buf { return s.In(s.Content, off, n) }

// In reads n bytes at an offset of a file that holds structures.
func (s *Source) In(file tree.Content, off, n int64) Buf {
	if !holds(file, off, n) {
		s.Fail(ErrShort)
	}
	s.spendInMemory(n)
	if s.Err != nil {
		return nil
	}
	b := make(Buf, n)
	s.Err = file.Fill(b, off)
	if s.Err != nil {
		return nil
	}
	return b
}

// Spend counts work that is worth n bytes of the image.
func (s *Source) Spend(n int64) {
	s.budget -= min(max(n, 1), 2*maxBudget)
	switch {
	case s.budget >= 0 || s.Err != nil:
	case s.Size() > maxBudget:
		s.Unsupported("over " + bytesize.Format(maxBudget) + " of folders and tables")
	default:
		s.Damaged("its structures overlap or form a loop")
	}
}

// spendInMemory counts a structure of n bytes that is about to be read whole.
func (s *Source) spendInMemory(n int64) {
	s.Spend(n)
	if n > limits.InMemory {
		s.Unsupported("a folder or table of over " + bytesize.Format(limits.InMemory))
	}
}

func holds(c tree.Content, off, n int64) bool { return off >= 0 && n >= 0 && off <= c.Size()-n }

// Map puts n bytes of the source into a file at an offset, as far as the file reaches.
func (s *Source) Map(file *layout.Image, at, off, n int64) {
	n = min(n, file.Size()-at)
	if at >= file.Size() || n <= 0 {
		return
	}
	s.Spend(1)
	if !holds(s.Content, off, n) {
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

// Unsupported records that the image uses something which is not read.
func (s *Source) Unsupported(what string) { s.Fail(Unsupported(what)) }

// HasMagic reports whether c holds magic at an offset.
func HasMagic(c tree.Content, off int64, magic string) bool {
	return string(NewSource(c).At(off, int64(len(magic)))) == magic
}

// All reads all of a file that holds structures.
func (s *Source) All(c tree.Content) Buf { return s.In(c, 0, c.Size()) }
