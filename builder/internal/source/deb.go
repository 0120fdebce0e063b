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

// A Debian package is an ar archive.
const (
	arMagic      = "!<arch>\n"
	arHeaderSize = 60
)

// debMember returns the member of a package whose name starts with prefix.
func debMember(deb File, prefix string) (File, error) {
	s := decode.NewSource(deb)
	for offset := int64(len(arMagic)); offset < deb.Size(); {
		header := s.At(offset, arHeaderSize)
		offset += arHeaderSize
		size, err := strconv.ParseInt(strings.TrimSpace(header.Text(48, 10)), 10, 64)
		switch {
		case s.Err != nil || size > deb.Size()-offset:
			return deb, io.ErrUnexpectedEOF
		case err != nil || size < 0:
			return deb, errors.New("the package is damaged")
		case strings.HasPrefix(header.Text(0, 16), prefix):
			return File{deb.Name, tree.Slice(deb.Content, tree.Range{Offset: offset, Length: size})}, nil
		}
		offset += size + size%2
	}
	return deb, errors.New("the package has no " + prefix)
}

// Control returns the control file of a Debian package, or nil if f is not one.
func (r *Reader) Control(ctx context.Context, f File) (tree.Content, error) {
	if !decode.HasMagic(f, 0, arMagic) {
		return nil, nil
	}
	files := tree.New()
	archive, err := debMember(f, "control.tar")
	if err == nil {
		_, err = r.Unpack(ctx, files, archive, UnpackOptions{})
	}
	if err != nil {
		return nil, err
	}
	control, err := files.Resolve("control")
	if err != nil {
		return nil, err
	}
	return control.Content, nil
}
