package specs

import (
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/zclconf/go-cty/cty"
	"github.com/zclconf/go-cty/cty/function"
)

// A Marker is text to look for on the console.
type Marker struct {
	Text string
	// IsPattern makes Text a Go regular expression, in which ^ and $ are the ends of a line.
	IsPattern bool
	// Within, unless zero, is how long after the start an expected marker may appear.
	Within time.Duration
}

func (m Marker) String() string {
	if m.IsPattern {
		return "pattern(" + strconv.Quote(m.Text) + ")"
	}
	return strconv.Quote(m.Text)
}

// Check refuses a marker that is malformed, or that would match any console or none.
func (m Marker) Check() error {
	if !m.IsPattern {
		switch {
		case m.Text == "":
			return errors.New("an empty marker matches anything")
		case strings.ContainsFunc(m.Text, isControl):
			return fmt.Errorf(`%s can never match: \r and escape codes are taken out of the console's text`, m)
		}
		return nil
	}
	re, err := regexp.Compile(m.Text)
	if err != nil {
		return err
	}
	if re.MatchString("") {
		return fmt.Errorf("%s matches empty text, so it proves nothing", m)
	}
	program, err := compileForLines(m.Text)
	switch {
	case err != nil:
		return err
	case !canMatch(program, func(rune) bool { return true }):
		return fmt.Errorf(`%s can never match: no text fits it; ^ and $ are the ends of a line, and \^ and \$ are the characters`, m)
	case !canMatch(program, func(r rune) bool { return !isControl(r) }):
		return fmt.Errorf(`%s can never match: \r and escape codes are taken out of the console's text`, m)
	}
	return nil
}

// isControl reports whether a character acts on the console, and so is never in its text.
func isControl(r rune) bool { return r < ' ' && r != '\n' && r != '\t' || r == 0x7F }

var (
	patternType = cty.Capsule("pattern", reflect.TypeFor[Marker]())
	patternFunc = function.New(&function.Spec{
		Params: []function.Parameter{{Name: "regexp", Type: cty.String}},
		Type:   function.StaticReturnType(patternType),
		Impl: func(args []cty.Value, _ cty.Type) (cty.Value, error) {
			return cty.CapsuleVal(patternType, &Marker{Text: textOf(args[0]), IsPattern: true}), nil
		},
	})
	withinFunc = function.New(&function.Spec{
		Params: []function.Parameter{{Name: "budget", Type: cty.String}, {Name: "marker", Type: cty.DynamicPseudoType}},
		Type:   function.StaticReturnType(patternType),
		Impl: func(args []cty.Value, _ cty.Type) (cty.Value, error) {
			m, err := asMarker(args[1])
			if err != nil {
				return cty.NilVal, function.NewArgError(1, err)
			}
			if m.Within, err = asTimeout(args[0]); err != nil {
				return cty.NilVal, function.NewArgError(0, err)
			}
			return cty.CapsuleVal(patternType, &m), nil
		},
	})
)

// asExpected takes a marker that may have a time budget.
func asExpected(v cty.Value) (m Marker, err error) {
	if v.Type() == patternType && !v.IsNull() {
		m = *v.EncapsulatedValue().(*Marker)
	} else if m.Text, err = asString(v); err != nil {
		return m, err
	}
	return m, m.Check()
}

func asMarker(v cty.Value) (Marker, error) {
	m, err := asExpected(v)
	if m.Within > 0 {
		return m, errors.New("within() is only for a marker in expect")
	}
	return m, err
}
