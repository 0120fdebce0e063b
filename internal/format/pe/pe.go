// Package pe reads EFI programs, adds sections to them, and signs them with Authenticode.
//
// The names here are those of Microsoft's PE format. debug/pe is not used: it
// insists on symbol tables that kernels lack, and is not meant for damaged files.
package pe

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// Offsets in the COFF header, which starts with its signature, and in the optional header after it.
const (
	machineOffset      = 4
	sectionCountOffset = 6
	symbolTableOffset  = 12
	optionalSizeOffset = 20
	optionalHeader     = 24

	sectionAlignmentOffset = optionalHeader + 32
	fileAlignmentOffset    = optionalHeader + 36
	imageSizeOffset        = optionalHeader + 56
	headersSizeOffset      = optionalHeader + 60
	checksumOffset         = optionalHeader + 64

	sectionHeaderSize = 40
	readOnlyData      = 0x40000040
)

var le = binary.LittleEndian

// ErrNotPE means that a file is not an EFI program.
var ErrNotPE = errors.New("it is not an EFI program")

// A File is an EFI program.
type File struct {
	tree.Content
	// Machine is an IMAGE_FILE_MACHINE value.
	Machine uint16

	headers  decode.Buf
	coff     int // where in headers that starts
	table    int // where the section table does
	security int // where the certificate table's entry does
	sections []section
}

type section struct {
	name    string
	virtual tree.Range
	raw     tree.Range
}

// Read reads a program's headers.
func Read(c tree.Content) (*File, error) {
	s := decode.NewSource(c)
	dos := s.At(0, 64)
	f := &File{Content: c, coff: int(dos.U32(0x3C))}
	h := s.At(int64(f.coff), checksumOffset)
	if dos.Text(0, 2) != "MZ" || string(h.Cut(0, 4)) != "PE\x00\x00" {
		return nil, ErrNotPE
	}
	f.Machine, f.table = uint16(h.U16(machineOffset)), f.coff+optionalHeader+h.U16(optionalSizeOffset)
	const pe32Plus = 0x20B
	if f.security = f.coff + optionalHeader + 128; h.U16(optionalHeader) == pe32Plus {
		f.security += 16
	}
	count := h.U16(sectionCountOffset)
	if f.headers = s.At(0, min(h.U32(headersSizeOffset), 1<<20)); f.table+count*sectionHeaderSize > len(f.headers) || f.security+8 > f.table {
		s.Damaged("its headers make no sense")
	}
	for entry := range slices.Chunk(f.headers.Cut(f.table, count*sectionHeaderSize), sectionHeaderSize) {
		next := section{entry.Text(0, 8), tree.Range{Offset: entry.U32(12), Length: entry.U32(8)}, tree.Range{Offset: entry.U32(20), Length: entry.U32(16)}}
		if f.sections = append(f.sections, next); next.raw.Length > 0 && next.raw.End() > c.Size() {
			s.Fail(decode.ErrShort)
		}
	}
	if f.certificates().End() > c.Size() {
		s.Fail(decode.ErrShort)
	}
	return f, s.Err
}

func (f *File) certificates() tree.Range {
	if f.headers.U32(f.security+4) == 0 {
		return tree.Range{Offset: f.Size()}
	}
	return tree.Range{Offset: f.headers.U32(f.security), Length: f.headers.U32(f.security + 4)}
}

// Section returns the first section of a name, or nil.
func (f *File) Section(name string) tree.Content {
	for _, s := range f.sections {
		if s.name == name && s.raw.Length > 0 {
			return tree.Slice(f.Content, tree.Range{Offset: s.raw.Offset, Length: min(s.raw.Length, s.virtual.Length)})
		}
	}
	return nil
}

// Text returns a small section up to its first NUL, or "".
func (f *File) Text(name string) string {
	if c := f.Section(name); c != nil {
		return decode.NewSource(c).At(0, min(c.Size(), 64<<10)).Text(0, 64<<10)
	}
	return ""
}

// A Section is one to add.
type Section struct {
	Name string
	tree.Content
}

// With returns the program with more sections after its own. Its signatures and symbols are dropped.
func (f *File) With(more ...Section) (*layout.Image, error) {
	const page = 4096
	headers := slices.Clone(f.headers)
	h := headers[f.coff:]
	fileAlignment, sectionAlignment := max(h.U32(fileAlignmentOffset), 1), max(h.U32(sectionAlignmentOffset), page)
	address, end := h.U32(imageSizeOffset), int64(len(headers))
	for _, s := range f.sections {
		if address = max(address, s.virtual.End()); s.raw.Length > 0 {
			end = max(end, s.raw.End())
		}
	}
	entry := headers[f.table+len(f.sections)*sectionHeaderSize:]
	if room := len(entry) / sectionHeaderSize; room < len(more) {
		return nil, fmt.Errorf("its headers have room for %d more sections, not %d", room, len(more))
	}

	body := layout.New(math.MaxUint32)
	body.Copy(int64(len(headers)), f.Content, tree.Range{Offset: int64(len(headers)), Length: end - int64(len(headers))})
	for _, s := range more {
		if f.Section(s.Name) != nil {
			return nil, fmt.Errorf("it has a %s section already", s.Name)
		}
		address, end = bytesize.RoundUp(address, sectionAlignment), bytesize.RoundUp(end, fileAlignment)
		stored := bytesize.RoundUp(s.Size(), fileAlignment)
		if max(address, end)+stored+sectionAlignment > math.MaxUint32 {
			return nil, errors.New("an EFI program must be under 4 GiB")
		}
		clear(entry[:sectionHeaderSize])
		copy(entry[:8], s.Name)
		for i, value := range []int64{s.Size(), address, stored, end} {
			le.PutUint32(entry[8+4*i:], uint32(value))
		}
		le.PutUint32(entry[36:], readOnlyData)
		body.Copy(end, s.Content, tree.Whole(s))
		address, end, entry = address+max(s.Size(), 1), end+stored, entry[sectionHeaderSize:]
	}
	le.PutUint16(h[sectionCountOffset:], uint16(len(f.sections)+len(more)))
	le.PutUint32(h[imageSizeOffset:], uint32(bytesize.RoundUp(address, sectionAlignment)))
	clear(h[symbolTableOffset : symbolTableOffset+8])
	clear(h[checksumOffset : checksumOffset+4]) // UEFI does not look at it
	clear(headers[f.security : f.security+8])
	body.Put(0, headers)
	image := layout.New(end)
	image.Copy(0, body, tree.Range{Length: end})
	return image, nil
}
