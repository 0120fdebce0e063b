package keysym

import (
	"fmt"
	"strings"
	"testing"
)

func TestTextBecomesKeysOfAUSKeyboard(t *testing.T) {
	chords, err := KeysOfText("aZ1+ \"\n\t\x03")
	if want := "[[a] [shift z] [1] [shift equal] [spc] [shift apostrophe] [ret] [tab] [ctrl c]]"; err != nil || fmt.Sprint(chords) != want {
		t.Errorf("got %v, %v", chords, err)
	}
	if _, err := KeysOfText("grün"); !strings.Contains(fmt.Sprint(err), "no key types 'ü'") {
		t.Errorf("got %v", err)
	}
}

func TestChordBecomesKeysOfAUSKeyboard(t *testing.T) {
	for chord, want := range map[string]string{
		"Ctrl+Alt+Del": "[ctrl alt delete]", "shift+?": "[shift slash]", "esc": "[esc]", "alt+F2": "[alt f2]", "super+pageup": "[meta_l pgup]",
		"ctrl+€": "no key types '€'", "entre": `"enter"`, "a+b+c+d+e+f": "at most 5 keys",
		"ctrl-c": "held together with +", "down down": "a press of its own", "page-up": `did you mean "pageup"`,
	} {
		if keys, err := KeysOfChord(chord); !strings.Contains(fmt.Sprint(keys, err), want) {
			t.Errorf("%s: got %v, %v", chord, keys, err)
		}
	}
}
