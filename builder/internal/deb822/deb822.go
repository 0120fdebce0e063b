// Package deb822 reads Debian's control format: stanzas of "Name: value" fields, with an empty line between stanzas.
//
// It splits a stream without copying, and says where each stanza lies. So an
// index of 50 MB can be skimmed once, and only the stanzas that matter parsed.
package deb822

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/limits"
)

// Split calls visit with each stanza and its offset. The text is valid only during the call.
func Split(r io.Reader, visit func(offset int64, text []byte) error) error {
	const firstBuffer = 256 * bytesize.KiB
	var consumed, offset int64
	scanner := bufio.NewScanner(r)
	scanner.Buffer(make([]byte, firstBuffer), limits.Text)
	scanner.Split(func(data []byte, atEOF bool) (int, []byte, error) {
		start, end, complete := firstStanza(data)
		if !complete && !atEOF || start == end {
			consumed += int64(start)
			return start, nil, nil
		}
		offset = consumed + int64(start)
		consumed += int64(end)
		return end, data[start:end], nil
	})
	for scanner.Scan() {
		if err := visit(offset, scanner.Bytes()); err != nil {
			return err
		}
	}
	if errors.Is(scanner.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("a stanza is over the limit of %s", bytesize.Format(limits.Text))
	}
	return scanner.Err()
}

// firstStanza returns the bounds of the first stanza, and whether an empty line follows it.
func firstStanza(data []byte) (start, end int, complete bool) {
	for line := range bytes.Lines(data) {
		isEmpty := line[0] <= ' ' && line[len(line)-1] == '\n' && len(bytes.TrimSpace(line)) == 0
		if isEmpty && end > start {
			return start, end, true
		}
		end += len(line)
		if isEmpty {
			start = end
		}
	}
	return start, end, false
}

// Fields yields the name and the value of each field of a stanza. A value keeps its line breaks and the blanks around it.
func Fields(stanza []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(name, value []byte) bool) {
		for rest := stanza; len(rest) > 0; {
			end := fieldEnd(rest)
			colon := bytes.IndexByte(rest[:end], ':')
			if colon > 0 && !yield(rest[:colon], rest[colon+1:end]) {
				return
			}
			rest = rest[end:]
		}
	}
}

// fieldEnd returns the length of the first field, with the indented lines that continue it.
func fieldEnd(text []byte) int {
	end := 0
	for {
		lineBreak := bytes.IndexByte(text[end:], '\n')
		if lineBreak < 0 {
			return len(text)
		}
		end += lineBreak + 1
		if end == len(text) || text[end] != ' ' && text[end] != '\t' {
			return end
		}
	}
}

// Is reports whether a field has a name. Case does not matter.
func Is(field []byte, name string) bool {
	return len(field) == len(name) && bytes.EqualFold(field, []byte(name))
}

// A Stanza holds the values of fields by their names in lower case.
type Stanza map[string]string

// Parse reads one stanza.
func Parse(text []byte) Stanza {
	stanza := Stanza{}
	for name, value := range Fields(text) {
		stanza[strings.ToLower(string(bytes.TrimSpace(name)))] = string(bytes.TrimSpace(value))
	}
	return stanza
}

// ParseAll reads all the stanzas of a small file.
func ParseAll(text []byte) ([]Stanza, error) {
	var all []Stanza
	err := Split(bytes.NewReader(text), func(_ int64, stanza []byte) error {
		all = append(all, Parse(stanza))
		return nil
	})
	return all, err
}

// Words returns the words of a field.
func (s Stanza) Words(name string) []string { return strings.Fields(s[name]) }

// Line returns a field on one line.
func (s Stanza) Line(name string) string { return strings.Join(s.Words(name), " ") }

// Yes reports whether a field says "yes".
func (s Stanza) Yes(name string) bool { return strings.EqualFold(s[name], "yes") }
