package deb822_test

import (
	"bytes"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/bootproof/bootproof/builder/internal/deb822"
	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/limits"
)

const sample = "\n\nPackage: a\nDEPENDS: b,\n c (>= 1:2)\nEmpty:\n \t\n\npackage:b\r\nTag: x\r\n\r\nPackage: last"

func TestStanzasAreFoundWhateverSeparatesThem(t *testing.T) {
	got, err := deb822.ParseAll([]byte(sample))
	fixtures.Check(t, err)
	want := []deb822.Stanza{{"package": "a", "depends": "b,\n c (>= 1:2)", "empty": ""}, {"package": "b", "tag": "x"}, {"package": "last"}}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAnEndlessStanzaIsRefused(t *testing.T) {
	_, err := deb822.ParseAll(bytes.Repeat([]byte("x"), limits.Text+1))
	fixtures.WantError(t, err, "over the limit")
}

// FuzzSplit checks that each stanza is where its offset says, and that none of the text is lost, however it arrives.
func FuzzSplit(f *testing.F) {
	f.Add(sample)
	f.Fuzz(func(t *testing.T, text string) {
		end := 0
		err := deb822.Split(iotest.HalfReader(strings.NewReader(text)), func(offset int64, stanza []byte) error {
			if strings.TrimSpace(text[end:offset]) != "" || !strings.HasPrefix(text[offset:], string(stanza)) {
				t.Fatalf("%q is not what follows byte %d", stanza, end)
			}
			end = int(offset) + len(stanza)
			deb822.Parse(stanza)
			return nil
		})
		fixtures.Check(t, err)
		if strings.TrimSpace(text[end:]) != "" {
			t.Fatalf("%q was lost", text[end:])
		}
	})
}
