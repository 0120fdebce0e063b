package ocr

import (
	"image"
	"math/bits"
	"slices"
)

// cellKind says what a cell of a grid holds.
type cellKind int

const (
	// blank is a cell of one colour.
	blank cellKind = iota
	// character is one that the font has.
	character
	// bar is a cursor, or the straight edge of a window.
	bar
	// backdrop is a part of a picture, with none of the text's colours.
	backdrop
	// unknown is anything else.
	unknown
)

// A cell is the place of one character.
type cell struct {
	bounds image.Rectangle
	kind   cellKind
	// r and ink are those of a character. A bar has ink too.
	r   rune
	ink colour
}

// readCell looks up a cell in a font. If it has more than two colours, the text is taken to have one of the inks.
func (b *bitmap) readCell(bounds image.Rectangle, f *font, inks []colour) cell {
	c := cell{bounds: bounds, kind: blank}
	colours, more := b.twoColours(bounds)
	if len(colours) == 1 {
		return c
	}
	if more {
		colours = inks
	}

	c.kind = backdrop
	for _, ink := range colours {
		glyph := b.glyph(bounds, ink)
		if _, present := glyph.Shape(); !present {
			continue
		}
		if r, ok := f.lookUp(glyph); ok {
			return cell{bounds, character, r, ink}
		}
		if c.kind == bar {
			continue
		}
		c.kind, c.ink = unknown, ink
		if f.isBar(glyph) {
			c.kind = bar
		}
	}
	return c
}

// twoColours returns the first one or two colours in a rectangle, and whether it has more.
func (b *bitmap) twoColours(r image.Rectangle) (colours []colour, more bool) {
	first := b.row(r, r.Min.Y)[0]
	second := first
	for y := r.Min.Y; y < r.Max.Y; y++ {
		for _, c := range b.row(r, y) {
			switch {
			case c == first || c == second:
			case first == second:
				second = c
			default:
				return []colour{first, second}, true
			}
		}
	}
	return slices.Compact([]colour{first, second}), false
}

// glyph returns the pixels of a rectangle that have a colour.
func (b *bitmap) glyph(r image.Rectangle, ink colour) Glyph {
	glyph := make(Glyph, r.Dy())
	for y := range glyph {
		for x, c := range b.row(r, r.Min.Y+y) {
			if c == ink {
				glyph[y] |= 1 << x
			}
		}
	}
	return glyph
}

// lookUp returns the character that a glyph shows, with or without a cursor under it.
func (f *font) lookUp(glyph Glyph) (rune, bool) {
	shape, _ := glyph.Shape()
	if r, ok := f.characters[shape]; ok {
		return r, true
	}
	const cursorRows = 3
	bare := slices.Clone(glyph)
	for y := f.height - cursorRows; y < f.height; y++ {
		if bits.OnesCount16(bare[y]) == f.width {
			bare[y] = 0
		}
	}
	shape, present := bare.Shape()
	r, ok := f.characters[shape]
	return r, ok && present
}

// isBar reports whether a glyph is one rectangle, which is as wide or as high as its cell.
func (f *font) isBar(glyph Glyph) bool {
	rows, _ := glyph.trimmed()
	return isRectangle(rows) && (len(rows) == f.height || bits.OnesCount16(rows[0]) == f.width)
}

func isRectangle(rows Glyph) bool {
	span := rows[0] >> bits.TrailingZeros16(rows[0])
	hasGap := span&(span+1) != 0
	return !hasGap && !slices.ContainsFunc(rows, func(row uint16) bool { return row != rows[0] })
}

// erase paints over the ink of a cell, which is pitch pixels wide with the gap that follows it.
func (b *bitmap) erase(c cell, pitch int) {
	paper, _ := b.twoColours(c.bounds)
	if paper[0] == c.ink {
		paper = paper[1:]
	}
	area := c.bounds
	area.Max.X = min(area.Min.X+pitch, b.width)
	for y := area.Min.Y; y < area.Max.Y && len(paper) > 0; y++ {
		row := b.row(area, y)
		for x := range row {
			if row[x] == c.ink {
				row[x] = paper[0]
			}
		}
	}
}
