package pack

import (
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/rules/bootenv"
)

func read(text string) error {
	return file{&Reader{Library: bootenv.NewLibrary(), Warn: func(string) {}}, "f"}.read("", []byte(text))
}

func TestBadFiles(t *testing.T) {
	for text, want := range map[string]string{
		"":                                  "it is empty",
		"- 1":                               "line 1: want an object with a name",
		"Name: a\nInitrds: {a: b}":          "line 2: cannot unmarshal",
		"Name: a\n  b: c":                   "line 2",
		"Name: a\nOS: &x {Name: b, <<: *x}": "contains itself",
	} {
		fixtures.WantError(t, read(text), want)
	}
}

func FuzzRead(f *testing.F) {
	f.Add("Name: a\nOS: &x\n  SupportedArchitectures: {amd64: *x}\nTemplates:\n- Name: b\n")
	f.Add(`{"sections": {"profiles": {"p": {"Name": "p", "Params": {"a": [1, no]}}}, "params": {"q": {"Name": "q", "Schema": {"default": {1: 2}}}}}}`)
	f.Fuzz(func(_ *testing.T, text string) { _ = read(text) })
}

func TestJSONEscapes(t *testing.T) {
	r := &Reader{Library: bootenv.NewLibrary()}
	fixtures.Check(t, file{r, "f"}.read("", []byte(`{"Name": "e\u0301x", "Description": "\ud83d\ude00 \\ud83d\\ude00 \/"}`)))
	if e := r.Library.BootEnvs["\u00e9x"]; e == nil || e.Description != `😀 \ud83d\ude00 /` {
		t.Errorf("got %+v", e)
	}
}
