package initrd

import (
	"strconv"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// Is reports whether c starts like a plain archive.
func Is(c tree.Content) bool { return decode.HasMagic(c, 0, "07070") }

// The fields of a header, after its magic number.
const (
	fieldInode = iota
	fieldMode
	fieldUID
	fieldGID
	fieldLinks
	fieldTime
	fieldSize
	_
	_
	fieldMajor
	fieldMinor
	fieldNameSize
)

// Read reads a row of archives, of which the last may be compressed. The cpio
// package would drop device numbers, and cannot leave content where it is.
func Read(c tree.Content) (decode.Volume, error) {
	v := decode.Volume{Format: "cpio", Tree: tree.New()}
	s, linked, inflated := decode.NewSource(c), map[int64]*tree.Node{}, false
	for at := int64(0); at < s.Size() && s.Err == nil; {
		rest := tree.Slice(s.Content, tree.Range{Offset: at, Length: s.Size() - at})
		switch {
		case s.At(at, 1).U8(0) == 0:
			at++
		case Is(rest):
			at = readMember(s, at, v.Tree, linked)
		case inflated:
			s.Damaged("a header has no magic number")
		default:
			plain, err := compression.Inflate(rest)
			if err != nil {
				return v, err
			}
			s, at, inflated = decode.NewSource(plain), 0, true
		}
	}
	return v, s.Err
}

// readMember returns where the next one starts.
func readMember(s *decode.Source, at int64, t *tree.Tree, linked map[int64]*tree.Node) int64 {
	header := s.At(at, headerSize)
	field := func(i int) int64 {
		n, err := strconv.ParseUint(string(header.Cut(6+8*i, 8)), 16, 32)
		if err != nil {
			s.Damaged("a header is not in hex")
		}
		return int64(n)
	}
	name := s.At(at+headerSize, field(fieldNameSize)).Text(0, 4096)
	body := tree.Range{Offset: bytesize.RoundUp(at+headerSize+field(fieldNameSize), Alignment), Length: field(fieldSize)}
	if body.End() > s.Size() {
		s.Fail(decode.ErrShort)
	}
	n := &tree.Node{UID: uint32(field(fieldUID)), GID: uint32(field(fieldGID)), Time: field(fieldTime)}
	if name == trailer || !n.SetMode(uint16(field(fieldMode))) || s.Err != nil {
		clear(linked)
		return bytesize.RoundUp(body.End(), Alignment)
	}
	if n.Kind != tree.Dir && field(fieldLinks) > 1 {
		if first := linked[field(fieldInode)]; first != nil && first.Kind == n.Kind {
			n = first
		}
		linked[field(fieldInode)] = n
	}
	switch n.Kind {
	case tree.File:
		if n.Content == nil || body.Length > 0 {
			n.Content = tree.Slice(s.Content, body)
		}
	case tree.Symlink:
		n.Target = s.At(body.Offset, body.Length).Text(0, 4096)
	case tree.CharDevice, tree.BlockDevice:
		n.Major, n.Minor = uint32(field(fieldMajor)), uint32(field(fieldMinor))
	case tree.Dir, tree.FIFO:
	}
	s.Fail(t.Put(name, n))
	return bytesize.RoundUp(body.End(), Alignment)
}
