package specs

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/limits"
)

// spellings has the text of those numbers that cty would print in another way, such as 1.10 and 007.
// They stay numbers, and get their spelling back wherever they become text. A cty number is a pointer, so
// the key is that very number, through any collection, and never an equal one or the result of arithmetic.
type spellings map[cty.Value]string

var (
	plainInteger = regexp.MustCompile(`^(0|-?[1-9]\d{0,99})$`)
	// numberStart matches what math/big would read of a text, with its digits and its exponent.
	numberStart = regexp.MustCompile(`^[+-]?([\d.]+)(?:[eEpP][+-]?(\d+))?`)
)

var errLongNumber = fmt.Errorf("this number is over the limit of %d digits", limits.Digits)

// checkNumber refuses text that would make a number too long to work with. Text that is no number passes.
func checkNumber(text string) error {
	parts := numberStart.FindStringSubmatch(text[:min(len(text), 2*limits.Digits)])
	if parts == nil {
		return nil
	}
	exponent, err := strconv.Atoi("0" + parts[2])
	if err != nil || len(parts[1]) > limits.Digits || exponent > limits.Digits || len(parts[0]) == 2*limits.Digits {
		return errLongNumber
	}
	return nil
}

// checkOperand is checkNumber for a value that is about to be converted to a number.
func checkOperand(v cty.Value) error {
	if !isKnown(v, cty.String) {
		return nil
	}
	return checkNumber(v.AsString())
}

// isKnown reports whether v is of a primitive type, and is neither null nor unknown.
func isKnown(v cty.Value, t cty.Type) bool { return v.Type() == t && v.IsKnown() && !v.IsNull() }

// hasElements reports whether v is a collection, a tuple or an object that is neither null nor unknown.
func hasElements(v cty.Value) bool { return v.IsKnown() && !v.IsNull() && v.CanIterateElements() }

func hasKeys(v cty.Value) bool { return v.Type().IsObjectType() || v.Type().IsMapType() }

// note records how a number was written.
func (s spellings) note(number cty.Value, text string) {
	if !plainInteger.MatchString(text) && number.AsBigFloat().Text('f', -1) != text {
		s[number] = text
	}
}

// parse returns a number that keeps its spelling.
func (s spellings) parse(text string) (cty.Value, error) {
	if err := checkNumber(text); err != nil {
		return cty.DynamicVal, err
	}
	number, err := cty.ParseNumberVal(text)
	if err != nil {
		return cty.DynamicVal, err
	}
	s.note(number, text)
	return number, nil
}

// of returns the spelling of a number that has one of its own, or "".
func (s spellings) of(v cty.Value) string {
	if !isKnown(v, cty.Number) {
		return ""
	}
	return s[v]
}

// spell returns v with text in place of each number that has a spelling, and whether there was any.
func (s spellings) spell(v cty.Value) (cty.Value, bool) { return s.replace(v, cty.StringVal) }

// replace returns v with what the function makes of each spelling in place of its number, and whether there was any.
func (s spellings) replace(v cty.Value, with func(spelling string) cty.Value) (cty.Value, bool) {
	if len(s) == 0 {
		return v, false
	}
	if text := s.of(v); text != "" {
		return with(text), true
	}
	return changeElements(v, func(_, element cty.Value) (cty.Value, bool) { return s.replace(element, with) })
}

// changeElements returns a tuple or an object of v's elements as change gives them. If it changes none, that is v itself.
func changeElements(v cty.Value, change func(key, element cty.Value) (cty.Value, bool)) (cty.Value, bool) {
	if !hasElements(v) {
		return v, false
	}
	var keys, elements []cty.Value
	anyChanged := false
	for key, element := range v.Elements() {
		element, changed := change(key, element)
		keys, elements = append(keys, key), append(elements, element)
		anyChanged = anyChanged || changed
	}
	if !anyChanged {
		return v, false
	}
	if !hasKeys(v) {
		return cty.TupleVal(elements), true
	}
	byKey := map[string]cty.Value{}
	for i, key := range keys {
		byKey[key.AsString()] = elements[i]
	}
	return cty.ObjectVal(byKey), true
}

// isAllText reports whether a type holds strings and nothing else. Any number that went into such a value has become text.
func isAllText(t cty.Type) bool {
	var parts []cty.Type
	switch {
	case t.IsCollectionType():
		parts = []cty.Type{t.ElementType()}
	case t.IsTupleType():
		parts = t.TupleElementTypes()
	case t.IsObjectType():
		for _, part := range t.AttributeTypes() {
			parts = append(parts, part)
		}
	default:
		return t == cty.String
	}
	for _, part := range parts {
		if !isAllText(part) {
			return false
		}
	}
	return true
}

// prepare converts the strings, numbers and booleans in v to what a type has in their place, so that no spelling is lost.
// What does not fit is left for cty's own conversion to explain.
func (s spellings) prepare(v cty.Value, want cty.Type) (prepared cty.Value, err error) {
	switch {
	case want == cty.String && s.of(v) != "":
		return cty.StringVal(s.of(v)), nil
	case want == cty.Number && isKnown(v, cty.String):
		if number, err := s.parse(strings.TrimSpace(v.AsString())); err == nil {
			return number, nil
		}
		return v, checkOperand(v)
	case want == cty.Bool && isKnown(v, cty.String):
		return cty.StringVal(strings.ToLower(strings.TrimSpace(v.AsString()))), nil
	}
	prepared, _ = changeElements(v, func(key, element cty.Value) (cty.Value, bool) {
		part, ok := typeAt(want, key)
		if !ok || err != nil {
			return element, false
		}
		element, err = s.prepare(element, part)
		return element, true
	})
	return prepared, err
}

// typeAt returns the type that t has for the element with a key.
func typeAt(t cty.Type, key cty.Value) (cty.Type, bool) {
	switch {
	case t.IsCollectionType():
		return t.ElementType(), true
	case t.IsObjectType() && isKnown(key, cty.String) && t.HasAttribute(key.AsString()):
		return t.AttributeType(key.AsString()), true
	case t.IsTupleType() && isKnown(key, cty.Number):
		if i, _ := key.AsBigFloat().Int64(); i >= 0 && i < int64(t.Length()) {
			return t.TupleElementType(int(i)), true
		}
	}
	return cty.NilType, false
}
