package secret

import (
	"cmp"
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/limits"
)

// placeholder matches what stands for a secret, as in {{secret vm.password}} or {{secret vm.key base64}}.
var placeholder = regexp.MustCompile(`\{\{secret ([\w.-]+)(?: ([\w-]+))?\}\}`)

// A Withholder puts placeholders in the place of secrets, and remembers which.
type Withholder struct {
	// replacements has the longest text first, and of equal ones that of the first secret.
	replacements []replacement
	withheld     []string
}

type replacement struct {
	name string
	form
}

// NewWithholder returns one for some secrets. Two with one name must have one value.
func NewWithholder(secrets []Secret) *Withholder {
	w := &Withholder{}
	for _, s := range secrets {
		if s.Value == "" {
			continue
		}
		for _, f := range s.forms() {
			w.replacements = append(w.replacements, replacement{name: s.Name, form: f})
		}
	}
	slices.SortStableFunc(w.replacements, func(a, b replacement) int { return cmp.Compare(len(b.text), len(a.text)) })
	return w
}

// Withhold returns text with a placeholder for each secret in it. Of two that overlap, the longer gets one.
func (w *Withholder) Withhold(text string) string {
	data := []byte(text)
	taken := make([]bool, len(data))
	starts := map[int]replacement{}
	for _, r := range w.replacements {
		occurrences(data, 0, []byte(r.text), func(start int) {
			place := taken[start:][:len(r.text)]
			if slices.Contains(place, true) {
				return
			}
			for i := range place {
				place[i] = true
			}
			starts[start] = r
		})
	}
	if len(starts) == 0 {
		return text
	}

	var withheld strings.Builder
	for i, c := range data {
		if r, ok := starts[i]; ok {
			withheld.WriteString("{{secret " + strings.TrimSpace(r.name+" "+r.label) + "}}")
			w.withheld = append(w.withheld, r.name)
		} else if !taken[i] {
			withheld.WriteByte(c)
		}
	}
	return withheld.String()
}

// Names returns those of the secrets that have been withheld, in order.
func (w *Withholder) Names() []string {
	return slices.Compact(slices.Sorted(slices.Values(w.withheld)))
}

// A Restorer undoes what a [Withholder] did.
type Restorer struct {
	// forms has the texts of each secret by their labels.
	forms map[string]map[string]string
	added int64
}

// NewRestorer takes the secrets' values by their names.
func NewRestorer(values map[string]string) *Restorer {
	r := &Restorer{forms: map[string]map[string]string{}}
	for name, value := range values {
		r.forms[name] = map[string]string{}
		for _, f := range New(name, value).forms() {
			r.forms[name][f.label] = f.text
		}
	}
	return r
}

// Restore returns text with the secrets in the place of their placeholders.
func (r *Restorer) Restore(text string) string {
	return placeholder.ReplaceAllStringFunc(text, func(match string) string {
		parts := placeholder.FindStringSubmatch(match)
		forms, known := r.forms[parts[1]]
		if !known || r.Err() != nil {
			return match
		}
		restored := forms[parts[2]]
		r.added += int64(len(restored))
		return restored
	})
}

// Err reports whether the restorer has given up, as the texts would grow past all reason.
func (r *Restorer) Err() error {
	if r.added > limits.InMemory {
		return errors.New("it names its secrets more often than any test could")
	}
	return nil
}
