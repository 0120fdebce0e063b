package pe

import (
	"fmt"
	"slices"

	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// rawPointerOffset is where a section's header has PointerToRawData.
const rawPointerOffset = 20

// Without returns the program less a section of data that its code does not refer to, ready for [File.With].
// The other sections keep their addresses. In the file they close up, as signing tools disagree on what a gap means.
func (f *File) Without(name string) (*File, error) {
	index := slices.IndexFunc(f.sections, func(s section) bool { return s.name == name })
	if index < 0 {
		return f, nil
	}
	headers := slices.Clone(f.headers)
	table := headers[f.table : f.table+len(f.sections)*sectionHeaderSize]
	gone := f.sections[index].raw
	if gone.Length == 0 {
		gone.Offset = f.Size()
	}
	if gone.Offset < int64(len(headers)) {
		return nil, fmt.Errorf("its %s section overlaps its headers", name)
	}
	for i, s := range f.sections {
		switch {
		case i == index || s.raw.Length == 0 || s.raw.End() <= gone.Offset:
		case s.raw.Offset < gone.End():
			return nil, fmt.Errorf("its %s section overlaps %s", name, s.name)
		default:
			le.PutUint32(table[i*sectionHeaderSize+rawPointerOffset:], uint32(s.raw.Offset-gone.Length))
		}
	}
	copy(table[index*sectionHeaderSize:], table[(index+1)*sectionHeaderSize:])
	clear(table[len(table)-sectionHeaderSize:])
	le.PutUint16(headers[f.coff+sectionCountOffset:], uint16(len(f.sections)-1))
	clear(headers[f.security : f.security+8])

	image := layout.New(f.Size() - gone.Length)
	image.Put(0, headers)
	image.Copy(int64(len(headers)), f.Content, tree.Range{Offset: int64(len(headers)), Length: gone.Offset - int64(len(headers))})
	image.Copy(gone.Offset, f.Content, tree.Range{Offset: gone.End(), Length: f.Size() - gone.End()})
	return Read(image)
}
