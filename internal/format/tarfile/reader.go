// Package tarfile reads the tar archives that GNU tar, bsdtar and their forerunners write: v7, ustar, pax, GNU, star and Solaris.
// It also plans a pax archive of a tree.
//
// A member's content stays where it lies. Go's archive/tar keeps a sparse file's map to itself,
// and has no global or Solaris headers and no hard links with data.
package tarfile

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/tree"
)

var (
	// ErrHeader means that a header makes no sense.
	ErrHeader = errors.New("a header is damaged")
	// ErrNoEnd means that the archive stops after a whole member, without the block of zeros that marks its end.
	// Some programs write it so, and a file that was cut there looks the same.
	ErrNoEnd = errors.New("it has no end-of-archive marker")
)

// A Header describes a member.
type Header struct {
	Name string
	// Kind is zero for a hard link.
	Kind tree.Kind
	// Target is that of a hard or a symbolic link.
	Target string
	// Content is that of a file. A hard link may have some too, which is then the file's.
	Content tree.Content

	Mode, UID, GID int64
	User, Group    string
	Major, Minor   int64
	// Time is the mtime, in seconds.
	Time int64

	// UnknownType, unless zero, is a type flag with no meaning here. POSIX has such a member read as a file.
	UnknownType byte

	records map[string]string
}

// A Reader lists an archive.
type Reader struct {
	// IgnoreGlobal passes over global pax headers, as container runtimes do.
	IgnoreGlobal bool

	archive tree.Content
	// at is where the next block starts.
	at         int64
	global     []record
	sparseSize int64
}

// NewReader returns a reader of a plain archive.
func NewReader(archive tree.Content) *Reader { return &Reader{archive: archive} }

// Is reports whether c starts with a header.
func Is(c tree.Content) bool {
	head, err := tree.ReadHead(c, blockSize)
	return err == nil && block(head).isHeader()
}

// blockAt returns a block, or as much of it as there is.
func (r *Reader) blockAt(at int64) (block, error) {
	if at >= r.archive.Size() {
		return nil, nil
	}
	b := make(block, min(blockSize, r.archive.Size()-at))
	return b, r.archive.Fill(b, at)
}

// take returns the data that follows a header, and moves past its padding.
func (r *Reader) take(size int64) (tree.Content, error) {
	if size > r.archive.Size()-r.at {
		return nil, io.ErrUnexpectedEOF
	}
	data := tree.Slice(r.archive, tree.Range{Offset: r.at, Length: size})
	r.at += bytesize.RoundUp(size, blockSize)
	return data, nil
}

func (r *Reader) nextBlock() (block, error) {
	b, err := r.blockAt(r.at)
	switch {
	case err != nil:
		return nil, err
	case tree.IsZero(b) && len(b) == blockSize:
		return nil, io.EOF
	case tree.IsZero(b):
		return nil, ErrNoEnd
	case len(b) < blockSize:
		return nil, io.ErrUnexpectedEOF
	case !b.isHeader():
		return nil, ErrHeader
	}
	r.at += blockSize
	return b, nil
}

// Next returns the next member. After the last, it returns io.EOF or ErrNoEnd.
func (r *Reader) Next() (*Header, error) {
	var pending extensions
	for {
		b, err := r.nextBlock()
		if errors.Is(err, ErrNoEnd) && pending.size > 0 {
			return nil, io.ErrUnexpectedEOF
		}
		if err != nil {
			return nil, err
		}
		switch b.flag() {
		case flagExtended, flagSolarisExtended, flagSolarisACL, flagGlobal, flagLongName, flagLongLink:
			err = r.readExtension(b, &pending)
		case flagVolumeLabel:
			pending = extensions{}
			_, err = r.readData(b, &pending)
		default:
			return r.readMember(b, &pending)
		}
		if err != nil {
			return nil, err
		}
	}
}

// HasMore reports whether members may lie beyond the end that Next found, as when archives were joined with cat.
func (r *Reader) HasMore() bool {
	const longestPadding = 1 << 20
	for at := r.at + blockSize; at < min(r.archive.Size(), r.at+longestPadding); at += blockSize {
		b, err := r.blockAt(at)
		if err != nil || !tree.IsZero(b) {
			// An end has two blocks of zeros. One may be a header that was wiped.
			return b.isHeader() || at == r.at+blockSize
		}
	}
	return false
}

func (r *Reader) readMember(b block, pending *extensions) (*Header, error) {
	h, size, err := decodeHeader(b, r.global, pending)
	if err != nil {
		return nil, err
	}
	switch b.flag() {
	case flagSymlink:
		h.Kind = tree.Symlink
	case flagCharDevice:
		h.Kind = tree.CharDevice
	case flagBlockDevice:
		h.Kind = tree.BlockDevice
	case flagFIFO:
		h.Kind = tree.FIFO
	case flagDir:
		h.Kind = tree.Dir
	case flagDumpDir:
		h.Kind = tree.Dir
		_, err = r.take(size) // the names that the folder had
	case flagHardLink:
		if r.hasData(size) {
			h.Content, err = r.take(size)
		}
	case flagMultiVolume:
		err = fmt.Errorf("%.200q is continued from another volume; join the volumes with tar -M first", h.Name)
	case flagOldFile, flagFile, flagContiguous, flagSparse:
		// Before there was a flag for folders, a slash marked them.
		if strings.HasSuffix(h.Name, "/") && !r.hasData(size) {
			h.Kind = tree.Dir
			break
		}
		h.Kind = tree.File
		h.Content, err = r.readFile(b, h, size, pending.records)
	default:
		h.Kind, h.UnknownType = tree.File, b.flag()
		h.Content, err = r.take(size)
	}
	return h, err
}

// hasData reports whether data follows a header that need have none. Some programs give a hard link
// the size of its file and no data, and pax allows both, so only what comes next can tell.
func (r *Reader) hasData(size int64) bool {
	if size == 0 || size > r.archive.Size()-r.at {
		return false
	}
	next, _ := r.blockAt(r.at) // a read that fails does so again
	if !tree.IsZero(next) {
		return !next.isHeader()
	}
	after, _ := r.blockAt(r.at + bytesize.RoundUp(size, blockSize))
	return after.isHeader()
}

// decodeHeader returns what a block and its extensions say, and the size of the member's data in the archive.
func decodeHeader(b block, global []record, pending *extensions) (h *Header, size int64, err error) {
	h = &Header{Name: b.name(), Target: b.text(linkField)}
	if pending.longName != "" {
		h.Name = pending.longName
	}
	if pending.longLink != "" {
		h.Target = pending.longLink
	}
	if strings.HasPrefix(b.text(magicField), ustarMagic) {
		h.User, h.Group = b.text(userField), b.text(groupField)
	}
	number := func(f field) int64 {
		n, ok := b.number(f)
		if !ok {
			err = ErrHeader
		}
		return n
	}
	h.Mode, h.UID, h.GID = number(modeField), number(uidField), number(gidField)
	size = number(sizeField)
	h.Time, _ = b.number(timeField) // a member is of use without one
	if b.flag() == flagCharDevice || b.flag() == flagBlockDevice {
		h.Major, h.Minor = number(majorField), number(minorField)
	}
	if err != nil {
		return nil, 0, err
	}
	for _, records := range [][]record{global, pending.records} {
		if err := h.apply(records, &size); err != nil {
			return nil, 0, err
		}
	}
	if size < 0 {
		return nil, 0, ErrHeader
	}
	if name := h.records["GNU.sparse.name"]; name != "" {
		h.Name = name
	}
	return h, size, nil
}

// readData reads the data of a header that describes the next member.
func (r *Reader) readData(b block, pending *extensions) (string, error) {
	size, ok := b.number(sizeField)
	if !ok || size < 0 {
		return "", ErrHeader
	}
	c, err := r.take(size)
	if err != nil {
		return "", err
	}
	if size > limits.Text-pending.size {
		return "", fmt.Errorf("a member's extended headers are over the limit of %s", bytesize.Format(limits.Text))
	}
	data, err := tree.ReadAll(c)
	return string(data), err
}
