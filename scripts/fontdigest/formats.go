package main

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"io"
	"math/bits"

	"github.com/ulikunitz/xz/lzma"
	"golang.org/x/text/encoding/charmap"

	"github.com/bootproof/bootproof/internal/format/bzimage"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/internal/vm/ocr"
)

var (
	le, be    = binary.LittleEndian, binary.BigEndian
	errNoFont = errors.New("the file holds no font of that kind")
)

// glyphOf reads rows of whole bytes, in which the highest bit is the leftmost pixel.
func glyphOf(data []byte, width, height int) ocr.Glyph {
	rowSize := (width + 7) / 8
	glyph := make(ocr.Glyph, height)
	for i, b := range data[:rowSize*height] {
		glyph[i/rowSize] |= uint16(bits.Reverse8(b)) << (i % rowSize * 8)
	}
	return glyph
}

// readVGA finds code page 437 by its first two glyphs, a blank and a face.
func readVGA(data []byte) (font, error) {
	const width, height = 8, 16
	if kernel, err := bzimage.Unpack(tree.Bytes(data)); err == nil && kernel != nil {
		data = kernel
	}
	start := bytes.Index(data, append(make([]byte, height), "\x00\x00\x7e\x81\xa5\x81\x81\xbd\x99\x81\x81\x7e"...))
	if start < 0 {
		return font{}, errNoFont
	}
	// The first codes have pictures in place of control characters.
	pictures := map[int]rune{7: '•', 16: '►', 17: '◄', 24: '↑', 25: '↓', 26: '→', 27: '←', 30: '▲', 31: '▼'}
	f := font{width, height, map[rune]ocr.Glyph{}}
	for code := range 256 {
		r, ok := pictures[code]
		if !ok {
			r = charmap.CodePage437.DecodeByte(byte(code))
		}
		f.glyphs[r] = glyphOf(data[start+code*height:], width, height)
	}
	return f, nil
}

// readUEFI finds the array of EFI_NARROW_GLYPH in the compressed volume of a firmware, by its blank and the next character.
func readUEFI(data []byte) (font, error) {
	const width, height, headerSize, recordSize = 8, 19, 3, 22
	const lzmaProperties = "\x5d\x00\x00\x00\x01"
	compressed, err := lzma.NewReader(bytes.NewReader(data[max(0, bytes.Index(data, []byte(lzmaProperties))):]))
	if err != nil {
		return font{}, err
	}
	volume, err := io.ReadAll(compressed)
	if err != nil {
		return font{}, err
	}
	first := make([]byte, recordSize+headerSize)
	first[0], first[recordSize] = ' ', '!'
	start := bytes.Index(volume, first)
	if start < 0 {
		return font{}, errNoFont
	}
	f := font{width, height, map[rune]ocr.Glyph{}}
	for record := volume[start:]; le.Uint16(record) != 0; record = record[recordSize:] {
		f.glyphs[rune(le.Uint16(record))] = glyphOf(record[headerSize:], width, height)
	}
	return f, nil
}

// readPSF reads either version of Linux's console fonts, with a table of characters and under gzip.
func readPSF(data []byte) (font, error) {
	compressed, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return font{}, err
	}
	if data, err = io.ReadAll(compressed); err != nil {
		return font{}, err
	}

	f := font{glyphs: map[rune]ocr.Glyph{}}
	var start, count int
	var names [][]rune
	switch {
	case bytes.HasPrefix(data, []byte("\x36\x04")):
		start, count, f.width, f.height = 4, 256<<(data[2]&1), 8, int(data[3])
		names = namesInPSF1(data[start+count*f.height:])
	case bytes.HasPrefix(data, []byte("\x72\xb5\x4a\x86")):
		field := func(offset int) int { return int(le.Uint32(data[offset:])) }
		start, count, f.height, f.width = field(8), field(16), field(24), field(28)
		for name := range bytes.SplitSeq(data[start+count*field(20):], []byte{0xFF}) {
			names = append(names, bytes.Runes(name))
		}
	default:
		return font{}, errNoFont
	}
	for i, characters := range names[:count] {
		for _, r := range characters {
			f.glyphs[r] = glyphOf(data[start+i*f.height*((f.width+7)/8):], f.width, f.height)
		}
	}
	return f, nil
}

func namesInPSF1(table []byte) [][]rune {
	const separator = 0xFFFF
	names := [][]rune{nil}
	for ; len(table) >= 2; table = table[2:] {
		if r := rune(le.Uint16(table)); r == separator {
			names = append(names, nil)
		} else {
			names[len(names)-1] = append(names[len(names)-1], r)
		}
	}
	return names
}

// readPF2 reads a font of GRUB's. It takes the glyphs that are as wide as an M.
func readPF2(data []byte) (font, error) {
	const sectionHeader, indexEntry, glyphHeader = 8, 9, 10
	sections := map[string][]byte{}
	for rest := data; len(rest) > sectionHeader && string(rest[:4]) != "DATA"; {
		end := sectionHeader + be.Uint32(rest[4:])
		sections[string(rest[:4])], rest = rest[sectionHeader:end], rest[end:]
	}
	records := map[rune][]byte{}
	for index := sections["CHIX"]; len(index) > 0; index = index[indexEntry:] {
		records[rune(be.Uint32(index))] = data[be.Uint32(index[5:]):]
	}
	if records['M'] == nil {
		return font{}, errNoFont
	}

	number := func(b []byte, i int) int { return int(int16(be.Uint16(b[2*i:]))) }
	ascent := number(sections["ASCE"], 0)
	f := font{number(records['M'], 4), ascent + number(sections["DESC"], 0), map[rune]ocr.Glyph{}}
	for r, record := range records {
		width, height, left, rise, advance := number(record, 0), number(record, 1), number(record, 2), number(record, 3), number(record, 4)
		top := ascent - rise - height
		if advance != f.width || left < 0 || top < 0 || top+height > f.height {
			continue
		}
		f.glyphs[r] = make(ocr.Glyph, f.height)
		for i := range width * height {
			bit := record[glyphHeader+i/8] >> (7 - i%8) & 1
			f.glyphs[r][top+i/width] |= uint16(bit) << (left + i%width)
		}
	}
	return f, nil
}
