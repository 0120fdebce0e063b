// Package keysym gives the numbers by which the X protocol knows keys, and their places on a US keyboard.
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

// unicodeBase is added to the number of a character beyond Latin-1.
const unicodeBase = 0x01000000

// aliases are other names of keys.
var aliases = map[string]string{"return": "enter", "esc": "escape", "del": "delete", "control": "ctrl", "sysrq": "print", "minus": "-"}

var named = func() map[string]Sym {
	keys := map[string]Sym{
		"shift": Shift, "ctrl": 0xFFE3, "alt": 0xFFE9, "super": 0xFFEB, "capslock": 0xFFE5, "space": ' ', "plus": '+',
		"backspace": 0xFF08, "tab": 0xFF09, "enter": 0xFF0D, "escape": 0xFF1B, "delete": 0xFFFF, "insert": 0xFF63,
		"home": 0xFF50, "left": 0xFF51, "up": 0xFF52, "right": 0xFF53, "down": 0xFF54, "pageup": 0xFF55, "pagedown": 0xFF56, "end": 0xFF57,
		"print": 0xFF61, "menu": 0xFF67,
	}
	for i := range Sym(12) {
		keys[fmt.Sprint("f", i+1)] = 0xFFBE + i
	}
	return keys
}()

// Of returns the key that types a character.
func Of(r rune) Sym {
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
		if usual, ok := aliases[name]; ok {
			name = usual
		}
		letters := []rune(name)
		switch {
		case len(letters) == 1:
			keys = append(keys, Of(letters[0]))
		case named[name] != 0:
			keys = append(keys, named[name])
		default:
			return nil, fmt.Errorf("there is no key %q%s", name, hintFor(name))
		}
	}
	return keys, nil
}

// hintFor returns what to add to the error about an unknown key.
func hintFor(name string) string {
	if words := strings.FieldsFunc(name, func(r rune) bool { return r == '-' || r == ',' || r == ' ' }); len(words) > 1 {
		if joined := strings.Join(words, ""); named[joined] != 0 {
			return fmt.Sprintf("; did you mean %q?", joined)
		}
		return `; join keys that are held together with +, as in "ctrl+c", and give each other key a press of its own`
	}
	return suggest.Hint(name, slices.Sorted(maps.Keys(named)))
}
