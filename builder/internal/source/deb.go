package source

import (
	"errors"
	"io"
	"strconv"
	"strings"
)

// A Debian package is an ar archive.
const (
	arMagic      = "!<arch>\n"
	arHeaderSize = 60
)

// debData returns the member of a package that holds its files.
func debData(deb File) (File, error) {
	r := deb.reader()
	for offset := int64(len(arMagic)); offset < deb.size; {
		var header [arHeaderSize]byte
		if _, err := r.ReadAt(header[:], offset); err != nil {
			return deb, io.ErrUnexpectedEOF
		}
		offset += arHeaderSize
		size, err := strconv.ParseInt(strings.TrimSpace(string(header[48:58])), 10, 64)
		switch {
		case err != nil || size < 0:
			return deb, errors.New("the package is damaged")
		case size > deb.size-offset:
			return deb, io.ErrUnexpectedEOF
		case strings.HasPrefix(string(header[:16]), "data.tar"):
			return deb.part(offset, size), nil
		}
		offset += size + size%2
	}
	return deb, errors.New("the package has no data.tar")
}
