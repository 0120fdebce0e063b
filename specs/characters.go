package specs

import (
	"errors"
	"slices"
	"strings"

	"github.com/apparentlymart/go-textseg/v15/textseg"
	"github.com/zclconf/go-cty/cty"
	"github.com/zclconf/go-cty/cty/function"
)

// The two planes that Unicode leaves for private use, without the character that marks an escape.
const (
	firstStandIn = 0xF0000
	lastStandIn  = 0x10FFFD
)

// byCharacter adapts one of cty's functions that count what a reader sees as one character, such as a letter with its accents.
// For the call, each such character that holds an escape is replaced by a single code point. Arguments before first stay as they are.
func byCharacter(f function.Function, first int) function.Function {
	return function.New(&function.Spec{
		Params:   f.Params(),
		VarParam: f.VarParam(),
		Type:     f.ReturnTypeForValues,
		Impl: func(args []cty.Value, _ cty.Type) (cty.Value, error) {
			s := standIns{byCharacter: map[string]rune{}, characters: map[rune]string{}, taken: map[rune]bool{}, next: firstStandIn}
			all := cty.TupleVal(args)
			changeStrings(all, s.survey)
			if !s.needed {
				return f.Call(args)
			}
			args = slices.Clone(args)
			for i := first; i < len(args); i++ {
				args[i] = changeStrings(args[i], s.replace)
			}
			if s.next > lastStandIn {
				return cty.NilVal, errors.New("the text has too many different characters")
			}
			result, err := f.Call(args)
			if err != nil {
				return cty.NilVal, err
			}
			return changeStrings(result, s.restore), nil
		},
	})
}

// changeStrings returns v with each string in it as change gives it.
func changeStrings(v cty.Value, change func(string) string) cty.Value {
	changed, _ := cty.Transform(v, func(_ cty.Path, v cty.Value) (cty.Value, error) { // this cannot fail
		if !isKnown(v, cty.String) {
			return v, nil
		}
		return cty.StringVal(change(v.AsString())), nil
	})
	return changed
}

// standIns are the code points that stand for characters during one call.
type standIns struct {
	byCharacter map[string]rune
	characters  map[rune]string
	// taken are those that the arguments hold as themselves.
	taken  map[rune]bool
	next   rune
	needed bool
}

// survey looks at an argument, and leaves it as it is.
func (s *standIns) survey(escaped string) string {
	s.needed = s.needed || strings.Contains(escaped, escapeMark)
	for _, r := range escaped {
		if r >= firstStandIn {
			s.taken[r] = true
		}
	}
	return escaped
}

func (s *standIns) replace(escaped string) string {
	var replaced strings.Builder
	for text := []byte(unescape(escaped)); len(text) > 0; {
		size, _, _ := textseg.ScanGraphemeClusters(text, true) // at the end of the input it always advances
		character := escape(string(text[:size]))
		text = text[size:]
		if strings.Contains(character, escapeMark) {
			replaced.WriteRune(s.standIn(character))
		} else {
			replaced.WriteString(character)
		}
	}
	return replaced.String()
}

func (s *standIns) standIn(character string) rune {
	if r, ok := s.byCharacter[character]; ok {
		return r
	}
	for s.taken[s.next] {
		s.next++
	}
	r := s.next
	s.byCharacter[character], s.characters[r] = r, character
	s.next++
	return r
}

func (s *standIns) restore(text string) string {
	var restored strings.Builder
	done := 0
	for i, r := range text {
		if character, ok := s.characters[r]; ok {
			restored.WriteString(text[done:i] + character)
			done = i + len(string(r))
		}
	}
	return restored.String() + text[done:]
}
