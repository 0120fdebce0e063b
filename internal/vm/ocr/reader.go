// Package ocr reads the text in a picture of a screen.
//
// Text consoles draw from a few bitmap fonts, whose letters tesseract mixes up: it reads tty1 as ttyl. So text in a known
// font is read by comparing pixels, which is exact in any colour, and tesseract gets what is left of the picture.
package ocr

import (
	"context"
	"image"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/host"
)

// A Line is one of text, and the part of the picture that shows it.
type Line struct {
	Text   string
	Bounds image.Rectangle
}

// A Page is the lines of a picture from top to bottom. They are not empty, and have no blanks at their ends.
type Page []Line

func (p Page) String() string {
	lines := make([]string, len(p))
	for i, line := range p {
		lines[i] = line.Text
	}
	return strings.Join(lines, "\n")
}

// A Reader reads one picture after another. It is for one goroutine.
type Reader struct {
	tesseract tesseract
	// last is the picture that was read last, and page its text.
	last *bitmap
	page Page
}

// NewReader returns a [*host.LackError] if tesseract is not installed.
func NewReader(h host.Host) (*Reader, error) {
	program, err := h.Tesseract()
	if err != nil {
		return nil, err
	}
	return &Reader{tesseract: tesseract{host: h, program: program}}, nil
}

// Read returns the text in a picture. Its bounds count from the picture's top left corner.
func (r *Reader) Read(ctx context.Context, picture image.Image) (Page, error) {
	whole := bitmapOf(picture)
	if r.last != nil && r.last.equals(whole) {
		return r.page, nil
	}
	rest := whole.clone()
	page := takeKnownText(rest)
	guessed, err := r.tesseract.read(ctx, rest)
	if err != nil {
		return nil, err
	}
	page = append(page, guessed...)
	slices.SortStableFunc(page, func(a, b Line) int { return a.Bounds.Min.Y - b.Bounds.Min.Y })
	r.last, r.page = whole, page
	return page, nil
}

// ReadKnown returns only the text that is in a known font. It needs no tesseract.
func ReadKnown(picture image.Image) Page { return takeKnownText(bitmapOf(picture)) }
