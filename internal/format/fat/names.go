package fat

import (
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/bootproof/bootproof/internal/bytesize"
)

// A shortName is an 8.3 name as it is stored: padded with spaces, without the dot.
type shortName [shortNameSize]byte

func newShortName(stem, ext string) (s shortName) {
	copy(s[:], fmt.Sprintf("%-8s%-3s", stem, ext))
	return s
}

func (s shortName) String() string {
	stem, ext := strings.TrimRight(string(s[:8]), " "), strings.TrimRight(string(s[8:]), " ")
	return strings.TrimSuffix(stem+"."+ext, ".")
}

// checksum ties long entries to their short entry.
func (s shortName) checksum() (sum uint8) {
	for _, c := range s {
		sum = bits.RotateLeft8(sum, -1) + c
	}
	return sum
}

// isShortChar leaves out all but ASCII, whose meaning would depend on a code page.
func isShortChar(r rune) bool {
	return r >= 'A' && r <= 'Z' || r >= '0' && r <= '9' || strings.ContainsRune("$%'-_@~`!(){}^#&", r)
}

func checkLongName(name string) error {
	const forbidden = `"*:<>?\|`
	switch {
	case !utf8.ValidString(name):
		return errors.New("a name on FAT must be valid UTF-8")
	case strings.ContainsFunc(name, func(r rune) bool { return r < ' ' || strings.ContainsRune(forbidden, r) }):
		return fmt.Errorf("a name on FAT cannot hold control characters or any of %s", forbidden)
	case strings.HasSuffix(name, ".") || strings.HasSuffix(name, " "):
		return errors.New("a name on FAT cannot end in a dot or a space")
	}
	return nil
}

// basis returns the nearest that a long name comes to a short one.
func basis(long string) (stem, ext string) {
	stem = strings.TrimLeft(strings.ToUpper(long), ". ")
	if i := strings.LastIndexByte(stem, '.'); i >= 0 {
		stem, ext = stem[:i], stem[i+1:]
	}
	squeeze := func(s string, limit int) string {
		s = strings.Map(func(r rune) rune {
			switch {
			case r == ' ' || r == '.':
				return -1
			case !isShortChar(r):
				return '_'
			}
			return r
		}, s)
		return s[:min(len(s), limit)]
	}
	return squeeze(stem, 8), squeeze(ext, 3)
}

// assignShortNames lets names that are already 8.3 keep themselves, so that no
// alias given to the others can equal a real name.
func assignShortNames(files []*file) {
	taken := map[shortName]bool{}
	var needAlias []*file
	for _, f := range files {
		if f.short = newShortName(basis(f.long)); f.short.String() == strings.ToUpper(f.long) {
			taken[f.short] = true
		} else {
			needAlias = append(needAlias, f)
		}
	}
	lastTail := map[shortName]int{}
	for _, f := range needAlias {
		stem, ext := basis(f.long)
		family := newShortName(stem[:min(len(stem), 6)], ext)
		for {
			lastTail[family]++
			tail := "~" + strconv.Itoa(lastTail[family])
			if f.short = newShortName(stem[:min(len(stem), 8-len(tail))]+tail, ext); !taken[f.short] {
				break
			}
		}
		taken[f.short] = true
	}
}

func (f *file) longEntryCount() int {
	if f.long == f.short.String() {
		return 0
	}
	return bytesize.CeilDiv(len(utf16.Encode([]rune(f.long))), unitsPerEntry)
}

// appendLongEntries appends the long name, last part first.
func (f *file) appendLongEntries(buf []byte) []byte {
	count := f.longEntryCount()
	units := slices.Concat(utf16.Encode([]rune(f.long)), []uint16{0}, slices.Repeat([]uint16{0xFFFF}, unitsPerEntry))
	for order := count; order > 0; order-- {
		part := units[(order-1)*unitsPerEntry:]
		e := longEntry{
			Order: uint8(order), Attributes: attrLongName, Checksum: f.short.checksum(),
			Name1: [5]uint16(part), Name2: [6]uint16(part[5:]), Name3: [2]uint16(part[11:]),
		}
		if order == count {
			e.Order |= lastLongEntry
		}
		buf = encode(buf, e)
	}
	return buf
}

func volumeLabel(label string) (s shortName, err error) {
	invalid := func(r rune) bool { return r != ' ' && !isShortChar(r) }
	switch {
	case label == "":
		label = "NO NAME"
	case len(label) > shortNameSize || label[0] == ' ' || strings.ContainsFunc(strings.ToUpper(label), invalid):
		return s, fmt.Errorf("label %q: a FAT label has at most %d letters, digits, spaces, - and _", label, shortNameSize)
	}
	copy(s[:], fmt.Sprintf("%-11s", label))
	return s, nil
}
