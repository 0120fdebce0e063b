package ocr

import (
	"bytes"
	"context"
	"fmt"
	"image"
	"os/exec"
	"strconv"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/textfile"
)

// tesseract runs the program of that name.
type tesseract struct {
	host    host.Host
	program string
	// last is the picture that it read last, and page its text.
	last *bitmap
	page Page
}

func (t *tesseract) read(ctx context.Context, b *bitmap) (Page, error) {
	const lowestText, margin, largeArea = 6, 8, 1 << 20
	if t.last != nil && t.last.equals(b) {
		return t.page, nil
	}
	grey := inkOf(b)
	part := inkBounds(grey)
	if part.Dy() < lowestText {
		return nil, nil
	}

	// It is made for print, whose letters have about three times the pixels of a screen's.
	part = part.Inset(-margin)
	scale := 3
	if part.Dx()*part.Dy() > largeArea {
		scale = 2
	}
	table, err := t.run(ctx, enlarged(grey, part, scale))
	if err != nil {
		return nil, err
	}
	page := parseWords(table)
	for i, line := range page {
		page[i].Bounds = image.Rectangle{line.Bounds.Min.Div(scale), line.Bounds.Max.Div(scale)}.Add(part.Min)
	}
	t.last, t.page = b, page
	return page, nil
}

// run returns tesseract's table of the words in a picture. Its dictionaries are off, as they would correct what the screen says.
func (t *tesseract) run(ctx context.Context, grey *image.Gray) (string, error) {
	const oneBlockOfText = "6"
	cmd := exec.CommandContext(ctx, t.program, "stdin", "stdout", "--psm", oneBlockOfText, "--dpi", "300",
		"-c", "load_system_dawg=0", "-c", "load_freq_dawg=0", "-c", "tessedit_create_tsv=1")
	cmd.Env = t.host.Environ("OMP_THREAD_LIMIT=1") // its threads spin, and would starve the guest
	cmd.WaitDelay = time.Second
	header := fmt.Appendf(nil, "P5\n%d %d\n255\n", grey.Rect.Dx(), grey.Rect.Dy())
	cmd.Stdin = bytes.NewReader(append(header, grey.Pix...))
	var complaint strings.Builder
	cmd.Stderr = &complaint

	table, err := cmd.Output()
	switch {
	case ctx.Err() != nil:
		return "", ctx.Err()
	case err != nil:
		return "", fmt.Errorf("%s: %w: %.500s", t.program, err, strings.TrimSpace(complaint.String()))
	}
	return string(table), nil
}

// The columns of tesseract's table that are used here, and the levels of its rows.
const (
	levelColumn, leftColumn, textColumn = 0, 6, 11
	lineLevel, wordLevel                = "4", "5"
)

// parseWords returns the lines in tesseract's table, in which each is followed by its words.
func parseWords(table string) (page Page) {
	startsLine := true
	for row := range strings.Lines(table) {
		columns := strings.SplitN(row, "\t", textColumn+1)
		startsLine = startsLine || columns[levelColumn] == lineLevel
		if len(columns) <= textColumn || columns[levelColumn] != wordLevel {
			continue
		}
		word := strings.TrimSpace(textfile.Printable(strings.TrimSpace(columns[textColumn])))
		if word == "" {
			continue
		}
		var box [4]int
		for i := range box {
			box[i], _ = strconv.Atoi(columns[leftColumn+i]) // the text matters more than its place
		}
		bounds := image.Rect(box[0], box[1], box[0]+box[2], box[1]+box[3])
		if startsLine {
			page, startsLine = append(page, Line{word, bounds}), false
			continue
		}
		line := &page[len(page)-1]
		line.Text, line.Bounds = line.Text+" "+word, line.Bounds.Union(bounds)
	}
	return page
}
