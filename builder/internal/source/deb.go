package source

import (
	"context"
	"errors"
	"io"
	"strconv"
	"strings"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// A Debian package is an ar archive. One in the format of deb-old(5) is two lines of text and two tar archives.
const (
	arMagic      = "!<arch>\n"
	arHeaderSize = 60
	oldDebMagic  = "0.939000\n"
)

// A debPart is the start of the name of a package's member. The rest names its compression.
type debPart string

const (
	debControl debPart = "control.tar"
	debData    debPart = "data.tar"
)

var errDebDamaged = errors.New("the package is damaged")

func isDeb(f File) bool { return decode.HasMagic(f, 0, arMagic) || decode.HasMagic(f, 0, oldDebMagic) }

// debMember returns a part of a package.
func debMember(deb File, part debPart) (File, error) {
	find := findInAr
	if decode.HasMagic(deb, 0, oldDebMagic) {
		find = findInOldDeb
	}
	place, err := find(decode.NewSource(deb), part)
	return File{deb.Name, tree.Slice(deb.Content, place)}, err
}

func findInAr(s *decode.Source, part debPart) (tree.Range, error) {
	const nameSize, sizeOffset, sizeSize = 16, 48, 10
	for offset := int64(len(arMagic)); offset < s.Size(); {
		header := s.At(offset, arHeaderSize)
		offset += arHeaderSize
		size, err := strconv.ParseInt(strings.TrimSpace(header.Text(sizeOffset, sizeSize)), 10, 64)
		switch {
		case s.Err != nil || size > s.Size()-offset:
			return tree.Range{}, io.ErrUnexpectedEOF
		case err != nil || size < 0:
			return tree.Range{}, errDebDamaged
		case strings.HasPrefix(header.Text(0, nameSize), string(part)):
			return tree.Range{Offset: offset, Length: size}, nil
		}
		offset += size + size%2
	}
	return tree.Range{}, errors.New("the package has no " + string(part))
}

// findInOldDeb reads the second line, which has the size of the control archive. The data archive is the rest.
func findInOldDeb(s *decode.Source, part debPart) (tree.Range, error) {
	const longestLine = 20
	start := int64(len(oldDebMagic))
	line, _, found := strings.Cut(string(s.At(start, longestLine)), "\n")
	start += int64(len(line)) + 1
	size, err := strconv.ParseInt(line, 10, 64)
	switch {
	case !found || err != nil || size < 0:
		return tree.Range{}, errDebDamaged
	case size > s.Size()-start:
		return tree.Range{}, io.ErrUnexpectedEOF
	case part == debControl:
		return tree.Range{Offset: start, Length: size}, nil
	}
	data := tree.Range{Offset: start + size, Length: s.Size() - start - size}
	// No size shows that this part is whole, but its gzip stream will.
	if !marksItsEnd(File{Content: tree.Slice(s.Content, data)}) {
		return tree.Range{}, io.ErrUnexpectedEOF
	}
	return data, nil
}

// Control returns the control file of a Debian package, or nil if f is not one.
func (r *Reader) Control(ctx context.Context, f File) (tree.Content, error) {
	if !isDeb(f) {
		return nil, nil
	}
	files, err := r.controlFiles(ctx, f)
	if err != nil {
		return nil, explain(f.Name, err)
	}
	// The oldest packages have theirs in a folder.
	for _, name := range []string{"control", "DEBIAN/control"} {
		if n, err := files.Resolve(name); err == nil && n.Kind == tree.File {
			return n.Content, nil
		}
	}
	return nil, errors.New(f.Name + ": the package has no control file")
}

func (r *Reader) controlFiles(ctx context.Context, deb File) (*tree.Tree, error) {
	archive, err := debMember(deb, debControl)
	if err != nil {
		return nil, err
	}
	archive, err = r.decompressed(ctx, archive)
	if err != nil {
		return nil, err
	}
	members, err := r.readTar(ctx, archive, tarListing{role: packageMember})
	if err != nil {
		return nil, err
	}
	files := tree.New()
	return files, addMembers(files, "/", members)
}
