package keysym

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// A Key is one on a machine's keyboard, by QEMU's name for its place.
type Key string

// The keys of a US keyboard that type no letter, and what they type without and with shift.
const (
	plainSigns   = "`1234567890-=[]\\;',./"
	shiftedSigns = "~!@#$%^&*()_+{}|:\"<>?"
	signKeys     = "grave_accent 1 2 3 4 5 6 7 8 9 0 minus equal bracket_left bracket_right backslash semicolon apostrophe comma dot slash"
)

// qemuNames has the keys that QEMU knows by another name than a spec does.
var qemuNames = map[string]Key{
	"super": "meta_l", "space": "spc", "enter": "ret", "escape": "esc", "pageup": "pgup", "pagedown": "pgdn",
	"capslock": "caps_lock", "menu": "compose",
}

// usKeys has the keys that give each meaning.
var usKeys = func() map[Sym][]Key {
	keys := map[Sym][]Key{}
	for name, sym := range named {
		key, ok := qemuNames[name]
		if !ok {
			key = Key(name)
		}
		keys[sym] = []Key{key}
	}
	for i, name := range strings.Fields(signKeys) {
		keys[Sym(plainSigns[i])] = []Key{Key(name)}
		keys[Sym(shiftedSigns[i])] = []Key{"shift", Key(name)}
	}
	for letter := 'a'; letter <= 'z'; letter++ {
		keys[Sym(letter)] = []Key{Key(letter)}
		keys[Sym(unicode.ToUpper(letter))] = []Key{"shift", Key(letter)}
	}
	return keys
}()

// KeysOfText returns the keys to hold down for each character, on a US keyboard. A control character is a letter with ctrl.
func KeysOfText(text string) (chords [][]Key, err error) {
	for _, r := range text {
		keys := usKeys[Of(r)]
		if keys == nil && r >= '\x01' && r <= '\x1a' {
			keys = []Key{"ctrl", Key('a' + r - 1)}
		}
		if keys == nil {
			return nil, noKey(r)
		}
		chords = append(chords, keys)
	}
	return chords, nil
}

// KeysOfChord is [Chord] for a US keyboard.
func KeysOfChord(text string) (keys []Key, err error) {
	const mostKeys = 5 // more would not fit into the buffer of a PS/2 keyboard
	chord, err := Chord(text)
	if err != nil {
		return nil, err
	}
	for _, sym := range chord {
		if usKeys[sym] == nil {
			return nil, noKey(rune(sym &^ unicodeBase))
		}
		for _, key := range usKeys[sym] {
			if !slices.Contains(keys, key) {
				keys = append(keys, key)
			}
		}
	}
	if len(keys) > mostKeys {
		return nil, fmt.Errorf("a machine's keyboard takes at most %d keys at once", mostKeys)
	}
	return keys, nil
}

func noKey(r rune) error {
	return fmt.Errorf("a machine has a US keyboard, on which no key types %q", r)
}
