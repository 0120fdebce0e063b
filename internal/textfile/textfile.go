// Package textfile reads text as editors save it. It is the one place that
// knows about byte-order marks, UTF-16 and line endings.
package textfile

import (
	"bytes"
	"fmt"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/userfile"
)

// Read returns the file's text as UTF-8 with LF line endings and no mark. The file may be a pipe.
func Read(path string) ([]byte, error) { return ReadUpTo(path, limits.Text) }

// ReadUpTo is Read for a file that may be larger than what people write.
func ReadUpTo(path string, limit int64) ([]byte, error) {
	data, err := userfile.ReadAll(path, limit)
	if err != nil {
		return nil, err
	}
	return Decode(path, data)
}

// Decode is Read for the content of a file.
func Decode(path string, data []byte) (text []byte, err error) {
	if enc := wideEncoding(data); enc != nil {
		if data, err = enc.NewDecoder().Bytes(data); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
	}
	data = bytes.TrimLeft(data, "\ufeff")
	if bytes.ContainsRune(data, '\r') {
		data = withLineFeeds(data)
	}
	number := 0
	for line := range bytes.SplitSeq(data, []byte("\n")) {
		number++
		// A legacy code page leaves no mark, so any guess could be wrong.
		if !utf8.Valid(line) {
			return nil, fmt.Errorf("%s:%d: %q is not UTF-8; save the file as UTF-8", path, number, line[:min(len(line), 80)])
		}
	}
	return data, nil
}

func withLineFeeds(data []byte) []byte {
	data = bytes.ReplaceAll(data, []byte("\r\r\n"), []byte("\n"))
	data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
	if !bytes.Contains(data, []byte("\n")) {
		data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
	}
	return data
}

// wideEncoding recognises UTF-16 and UTF-32 by the mark, and unmarked UTF-16
// by the NUL that it puts beside an ASCII first character.
func wideEncoding(data []byte) encoding.Encoding {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case len(data) < 2:
		return nil
	case starts("\xff\xfe\x00\x00"), starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case starts("\xfe\xff"), data[0] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	case starts("\xff\xfe"), data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	}
	return nil
}
