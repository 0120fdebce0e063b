package screen

import (
	"hash/crc32"
	"image"
	"slices"
	"time"
)

// A Stillness tells when a screen has come to rest. A cursor may go on blinking, as that shows nothing new.
type Stillness struct {
	// seen has checksums of the last two different pictures.
	seen []uint32
	// since is when the newer of them first came, and looks how many there have been since.
	since time.Time
	looks int
}

// Add takes the next picture, and reports whether the screen has been at rest for some time.
func (s *Stillness) Add(picture *image.RGBA, now time.Time) bool {
	const rest, fewestLooks = 3 * time.Second, 5
	sum := crc32.ChecksumIEEE(picture.Pix)
	if !slices.Contains(s.seen, sum) {
		s.seen = append(s.seen[max(0, len(s.seen)-1):], sum)
		s.since, s.looks = now, 0
	}
	s.looks++
	return s.looks >= fewestLooks && now.Sub(s.since) >= rest
}

// IsBlank reports whether a picture has one colour, but for a cursor.
func IsBlank(picture *image.RGBA) bool {
	const cursorPixels = 32
	opaque, commonest := countColours(picture)
	return opaque-commonest <= cursorPixels
}
