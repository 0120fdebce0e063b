// Package keysym gives the numbers by which the X protocol knows keys.
package keysym

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/bootproof/bootproof/internal/suggest"
)

// A Sym is a key's meaning.
type Sym uint32

// Shift is the left one.
const Shift Sym = 0xFFE1

var named = func() map[string]Sym {
	keys := map[string]Sym{
		"shift": Shift, "ctrl": 0xFFE3, "alt": 0xFFE9, "super": 0xFFEB, "space": ' ', "plus": '+',
		"backspace": 0xFF08, "tab": 0xFF09, "enter": 0xFF0D, "return": 0xFF0D, "escape": 0xFF1B, "delete": 0xFFFF, "insert": 0xFF63,
		"home": 0xFF50, "left": 0xFF51, "up": 0xFF52, "right": 0xFF53, "down": 0xFF54, "pageup": 0xFF55, "pagedown": 0xFF56, "end": 0xFF57,
	}
	for i := range Sym(12) {
		keys[fmt.Sprint("f", i+1)] = 0xFFBE + i
	}
	return keys
}()

// Of returns the key that types a character.
func Of(r rune) Sym {
	const unicodeBase = 0x01000000
	switch {
	case r == '\n':
		return named["enter"]
	case r == '\b', r == '\t', r == '\r', r == '\x1b':
		return 0xFF00 + Sym(r)
	case r <= unicode.MaxLatin1:
		return Sym(r)
	}
	return unicodeBase + Sym(r)
}

// Chord returns the keys of text like "ctrl+alt+t".
func Chord(text string) (keys []Sym, err error) {
	for name := range strings.SplitSeq(strings.ToLower(text), "+") {
		if letters := []rune(name); len(letters) == 1 {
			keys = append(keys, Of(letters[0]))
		} else if keys = append(keys, named[name]); named[name] == 0 {
			return nil, fmt.Errorf("there is no key %q%s", name, suggest.Hint(name, slices.Sorted(maps.Keys(named))))
		}
	}
	return keys, nil
}
