package secret

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/bootproof/bootproof/fixtures"
)

func TestWhatIsWithheldComesBackExactly(t *testing.T) {
	fixtures.Property(t, func(t *rapid.T) {
		secrets := secretsOf(rapid.SliceOfN(textOfFewLetters(1, 16), 1, 3).Draw(t, "secrets")...)
		values, forms := map[string]string{}, []string{"{{secret other}}"}
		for _, s := range secrets {
			values[s.Name] = s.Value + "\n"
			for _, f := range s.forms() {
				forms = append(forms, f.text)
			}
		}
		text := strings.Join(rapid.SliceOf(rapid.OneOf(textOfFewLetters(0, 4), rapid.SampledFrom(forms))).Draw(t, "pieces"), "")

		withheld := NewWithholder(secrets).Withhold(text)
		if got := NewRestorer(values).Restore(withheld); got != text {
			t.Fatalf("%q becomes %q, and then %q", text, withheld, got)
		}
		for _, s := range secrets {
			if len(s.Value) >= longEnough && strings.Contains(withheld, s.Value) {
				t.Fatalf("%q still has %q", withheld, s.Value)
			}
		}
	})
}

func TestOnlyWhatWasWithheldIsAskedFor(t *testing.T) {
	w := NewWithholder([]Secret{New("vm.password", "pw"), New("vm.again", "pw"), New("vm.unused", "hunter2"), New("vm.key", sampleKey)})
	got := w.Withhold("upward pw\n  QyNTUxOQAAACD")
	if got != "upward {{secret vm.password}}\n  {{secret vm.key line-3}}" || !slices.Equal(w.Names(), []string{"vm.key", "vm.password"}) {
		t.Errorf("got %q, and the names %q", got, w.Names())
	}
}
