package initrd

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// The magic numbers of cpio's formats in text.
const (
	newcMagic = "070701"
	crcMagic  = "070702"
	odcMagic  = "070707"
)

// The fields of a header, after its magic number.
const (
	fieldInode = iota
	fieldMode
	fieldUID
	fieldGID
	fieldLinks
	fieldTime
	fieldSize
	fieldHostMajor
	fieldHostMinor
	fieldMajor
	fieldMinor
	fieldNameSize
	fieldChecksum
	fieldCount

	fieldWidth = 8
	pathMax    = 4096
)

// A member is an entry of an archive. One that Linux passes over has no name.
type member struct {
	name string
	node *tree.Node
	// link is zero unless the file has several names.
	link linkID
}

type linkID struct {
	major, minor, inode int64
	kind                tree.Kind
}

func readHeader(s *decode.Source, at int64) (magic string, fields [fieldCount]int64) {
	magic = s.At(at, int64(len(newcMagic))).Text(0, len(newcMagic))
	if magic == odcMagic {
		s.Fail(errors.New("it is in cpio's odc format, which Linux cannot unpack; use cpio -H newc"))
	}
	if magic != newcMagic && magic != crcMagic {
		s.Damaged("a header has no magic number")
	}
	header := s.At(at, headerSize).From(len(newcMagic))
	for i := range fields {
		n, err := strconv.ParseUint(string(header.Cut(fieldWidth*i, fieldWidth)), 16, 32)
		if err != nil {
			s.Damaged("a header is not in hex")
		}
		fields[i] = int64(n)
	}
	return magic, fields
}

// readMember returns a member, and where the next one starts.
func readMember(s *decode.Source, at int64) (m member, next int64) {
	magic, fields := readHeader(s, at)
	nameSize := fields[fieldNameSize]
	body := tree.Range{Offset: bytesize.RoundUp(at+headerSize+nameSize, Alignment), Length: fields[fieldSize]}
	next = bytesize.RoundUp(body.End(), Alignment)
	if body.Length > 0 && body.End() > s.Size() {
		s.Fail(decode.ErrShort)
	}
	if s.Err != nil || nameSize == 0 || nameSize > pathMax {
		return member{}, next
	}
	name := s.At(at+headerSize, nameSize)
	if name.U8(len(name)-1) != 0 {
		s.Damaged("a name does not end with a zero byte")
	}
	m.name = name.Text(0, pathMax)

	n := &tree.Node{UID: uint32(fields[fieldUID]), GID: uint32(fields[fieldGID]), Time: fields[fieldTime]}
	if n.SetMode(uint16(fields[fieldMode])) {
		m.node = n
	}
	switch {
	case n.Kind == tree.File:
		n.Content = tree.Slice(s.Content, body)
		if magic == crcMagic && byteSum(s, body) != uint32(fields[fieldChecksum]) {
			s.Damaged(fmt.Sprintf("%q has a wrong checksum", m.name))
		}
	case n.Kind == tree.Symlink && body.Length <= pathMax:
		n.Target = s.At(min(body.Offset, s.Size()), body.Length).Text(0, pathMax)
		return m, next // Linux joins no names of a symbolic link
	case body.Length > 0:
		return member{}, next
	case n.Kind == tree.CharDevice || n.Kind == tree.BlockDevice:
		n.Major, n.Minor = uint32(fields[fieldMajor]), uint32(fields[fieldMinor])
	}
	if n.Kind != tree.Dir && fields[fieldLinks] > 1 {
		m.link = linkID{major: fields[fieldHostMajor], minor: fields[fieldHostMinor], inode: fields[fieldInode], kind: n.Kind}
	}
	return m, next
}

// byteSum returns what the crc format calls a checksum.
func byteSum(s *decode.Source, r tree.Range) (sum uint32) {
	const stride = 1 << 20
	for at := r.Offset; at < r.End() && s.Err == nil; at += stride {
		for _, b := range s.At(at, min(stride, r.End()-at)) {
			sum += uint32(b)
		}
	}
	return sum
}
