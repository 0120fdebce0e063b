package ocr

import (
	"cmp"
	"image"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"
)

// A grid is cells of one font, which cover the picture.
type grid struct {
	font *font
	// pitch is the distance from a cell to the next. VGA's text mode has a ninth column after each eight.
	pitch int
	// origin is the corner of the first cell.
	origin image.Point
}

// A sighting is a landmark in the picture.
type sighting struct {
	at  image.Point
	ink colour
}

// sightings returns the landmarks in a picture, by the grids that they would lie on.
func (b *bitmap) sightings() map[grid][]sighting {
	const fewestPixels, vgaWidth, vgaHeight = 8, 8, 16
	all := map[grid][]sighting{}
	b.eachPatch(func(p patch) {
		if len(p.members) < fewestPixels || p.bounds.Dx() > maxCellWidth || p.bounds.Dy() > maxCellHeight {
			return
		}
		glyph := make(Glyph, p.bounds.Dy())
		for _, i := range p.members {
			glyph[int(i)/b.width-p.bounds.Min.Y] |= 1 << (int(i)%b.width - p.bounds.Min.X)
		}
		if isRectangle(glyph) {
			return
		}
		shape, _ := glyph.Shape()
		for _, mark := range landmarks()[shape.Digest] {
			f, corner := mark.font, p.bounds.Min.Sub(image.Pt(mark.left, mark.top))
			pitches := []int{f.width}
			if f.width == vgaWidth && f.height == vgaHeight {
				pitches = append(pitches, vgaWidth+1)
			}
			for _, pitch := range pitches {
				g := grid{f, pitch, corner.Mod(image.Rect(0, 0, pitch, f.height))}
				all[g] = append(all[g], sighting{p.bounds.Min, p.colour})
			}
		}
	})
	return all
}

// takeKnownText returns the text that is in a known font, and erases the lines that it could read in full.
//
// The grid with the most landmarks is read first, and then those of the landmarks that are left, as in another window.
func takeKnownText(b *bitmap) (page Page) {
	const mostGrids = 100
	sightings := b.sightings()
	for range mostGrids {
		if len(sightings) == 0 {
			break
		}
		best, rows := b.bestGrid(sightings)
		delete(sightings, best)
		for _, r := range rows {
			if page.covers(r.bounds()) {
				continue
			}
			if text := r.text(); text != "" {
				page = append(page, Line{text, r.bounds()})
			}
			b.eraseRow(r, best.pitch)
		}
		for g, seen := range sightings {
			sightings[g] = slices.DeleteFunc(seen, func(s sighting) bool { return page.covers(image.Rectangle{s.at, s.at.Add(image.Pt(1, 1))}) })
		}
		maps.DeleteFunc(sightings, func(_ grid, seen []sighting) bool { return len(seen) == 0 })
	}
	slices.SortStableFunc(page, func(a, b Line) int { return a.Bounds.Min.Y - b.Bounds.Min.Y })
	return page
}

func (p Page) covers(r image.Rectangle) bool {
	return slices.ContainsFunc(p, func(l Line) bool { return l.Bounds.Overlaps(r) })
}

// bestGrid returns the grid that has the most landmarks, and its rows of text. Of several, it is the one that reads best.
func (b *bitmap) bestGrid(sightings map[grid][]sighting) (best grid, bestRows []row) {
	const mostTried = 8
	grids := slices.SortedFunc(maps.Keys(sightings), func(g, h grid) int {
		return cmp.Or(
			len(sightings[h])-len(sightings[g]),
			g.origin.X-h.origin.X, g.origin.Y-h.origin.Y, g.pitch-h.pitch, strings.Compare(g.font.name, h.font.name),
		)
	})
	bestScore := -1
	for _, g := range grids[:min(len(grids), mostTried)] {
		if len(sightings[g]) < len(sightings[grids[0]]) {
			break
		}
		rows, score := b.readGrid(g, sightings[g]), 0
		for _, r := range rows {
			score += r.count(character) - r.count(unknown)
		}
		if score > bestScore {
			best, bestRows, bestScore = g, rows, score
		}
	}
	return best, bestRows
}

// readGrid returns those rows of a grid that are text in its font.
func (b *bitmap) readGrid(g grid, seen []sighting) (rows []row) {
	const mostInks = 16
	var inks []colour
	hasLandmark := map[int]bool{}
	for _, s := range seen {
		hasLandmark[(s.at.Y-g.origin.Y)/g.font.height] = true
		if len(inks) < mostInks && !slices.Contains(inks, s.ink) {
			inks = append(inks, s.ink)
		}
	}

	for number, y := 0, g.origin.Y; y+g.font.height <= b.height; number, y = number+1, y+g.font.height {
		var r row
		for x := g.origin.X; x+g.font.width <= b.width; x += g.pitch {
			r = append(r, b.readCell(image.Rect(x, y, x+g.font.width, y+g.font.height), g.font, inks))
		}
		// A row with no landmark, such as a rule or a cursor, counts only if nothing else is on it.
		isPlain := r.count(unknown)+r.count(backdrop) == 0 && r.count(bar) <= 1
		r = r.trimmed(isPlain)
		isText := hasLandmark[number] && r.count(character) >= max(1, 2*r.count(unknown))
		if len(r) > 0 && (isPlain || isText) {
			rows = append(rows, r)
		}
	}
	return rows
}

// A row is cells side by side.
type row []cell

func (r row) count(kind cellKind) (n int) {
	for _, c := range r {
		if c.kind == kind {
			n++
		}
	}
	return n
}

// trimmed returns the row from its first character to its last, with what is unknown next to them.
// The cursor of a plain row stays in it too.
func (r row) trimmed(isPlain bool) row {
	first, end := len(r), 0
	for i, c := range r {
		if c.kind == character || isPlain && c.kind == bar {
			first, end = min(first, i), i+1
		}
	}
	if end == 0 {
		return nil
	}
	for first > 0 && r[first-1].kind == unknown {
		first--
	}
	for end < len(r) && r[end].kind == unknown {
		end++
	}
	return r[first:end]
}

func (r row) bounds() image.Rectangle { return r[0].bounds.Union(r[len(r)-1].bounds) }

func (r row) text() string {
	var text strings.Builder
	for _, c := range r {
		switch c.kind {
		case character:
			text.WriteRune(c.r)
		case unknown:
			text.WriteRune(utf8.RuneError)
		default:
			text.WriteByte(' ')
		}
	}
	return strings.TrimSpace(text.String())
}

// eraseRow leaves a row that has an unknown cell, so that tesseract reads it too. Its font may only resemble a known one.
func (b *bitmap) eraseRow(r row, pitch int) {
	if r.count(unknown) > 0 {
		return
	}
	for _, c := range r {
		if c.kind == character || c.kind == bar {
			b.erase(c, pitch)
		}
	}
}
