package ocr

import (
	"embed"
	"fmt"
	"hash/fnv"
	"io/fs"
	"math/bits"
	"strings"
	"sync"
	"unicode"
)

// The size of the largest cell that a font may have.
const maxCellWidth, maxCellHeight = 16, 32

// A Glyph is the pixels of a cell, a row to a number. The lowest bit is the leftmost pixel.
type Glyph []uint16

// A Shape identifies a glyph, without holding its pixels.
type Shape struct {
	// Left and Top are the empty margins.
	Left, Top int
	// Digest is of the pixels inside the margins.
	Digest uint32
}

// trimmed returns the glyph without its empty rows at the top and the bottom.
func (g Glyph) trimmed() (rows Glyph, top int) {
	for top < len(g) && g[top] == 0 {
		top++
	}
	rows = g[top:]
	for len(rows) > 0 && rows[len(rows)-1] == 0 {
		rows = rows[:len(rows)-1]
	}
	return rows, top
}

// Shape returns the glyph's shape, and false if it is empty.
func (g Glyph) Shape() (Shape, bool) {
	rows, top := g.trimmed()
	var columns uint16
	for _, row := range rows {
		columns |= row
	}
	left := bits.TrailingZeros16(columns)

	data := make([]byte, 0, 2*maxCellHeight)
	for _, row := range rows {
		data = append(data, byte(row>>left), byte(row>>left>>8))
	}
	sum := fnv.New32a()
	_, _ = sum.Write(data) // it cannot fail
	return Shape{Left: left, Top: top, Digest: sum.Sum32()}, len(rows) > 0
}

// A font is the shapes of the characters of a bitmap font, all of whose cells have one size.
type font struct {
	name          string
	width, height int
	characters    map[Shape]rune
}

// A landmark is a character that shows where a font's cells lie, as it looks like nothing else.
type landmark struct {
	font      *font
	left, top int
}

// fontFiles are written by scripts/fontdigest. Each has the size of a cell, and then characters with their shapes.
//
//go:embed fonts/*.txt
var fontFiles embed.FS

// landmarks returns those of all known fonts, by their digests.
var landmarks = sync.OnceValue(func() map[uint32][]landmark {
	all := map[uint32][]landmark{}
	names, _ := fs.Glob(fontFiles, "fonts/*.txt") // the pattern is valid
	for _, name := range names {
		text, _ := fontFiles.ReadFile(name) // it is embedded
		f, err := parseFont(string(text))
		if err != nil {
			panic(name + ": " + err.Error())
		}
		f.name = name
		for shape, r := range f.characters {
			if unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune("#$%&>@", r) {
				all[shape.Digest] = append(all[shape.Digest], landmark{f, shape.Left, shape.Top})
			}
		}
	}
	return all
})

func parseFont(text string) (*font, error) {
	fields := strings.Fields(text)
	f := &font{characters: map[Shape]rune{}}
	if _, err := fmt.Sscanf(fields[0], "%dx%d", &f.width, &f.height); err != nil {
		return nil, err
	}
	for _, field := range fields[1:] {
		var r rune
		var s Shape
		if _, err := fmt.Sscanf(field, "%c:%d,%d,%x", &r, &s.Left, &s.Top, &s.Digest); err != nil {
			return nil, fmt.Errorf("%q: %w", field, err)
		}
		f.characters[s] = r
	}
	return f, nil
}
