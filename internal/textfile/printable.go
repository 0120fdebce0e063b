package textfile

import (
	"strings"
	"unicode"
)

// Printable replaces all that could act on a terminal or spoil a document.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		if r == '\t' || r == '\n' || unicode.IsGraphic(r) {
			return r
		}
		return unicode.ReplacementChar
	}, text)
}
