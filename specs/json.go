package specs

import (
	"encoding/json"
	"errors"
	"io"
	"regexp"
	"strings"

	"github.com/zclconf/go-cty/cty"
	"github.com/zclconf/go-cty/cty/function/stdlib"

	"github.com/bootproof/bootproof/internal/limits"
)

// A jsonReader makes values of JSON, with text and numbers as they were written.
type jsonReader struct {
	*json.Decoder
	e     *evaluator
	items int
	// topKey, unless nil, hears of each key of the outermost object when it has just been read.
	topKey func(key string)
}

func (e *evaluator) newJSONReader(text string) *jsonReader {
	r := &jsonReader{Decoder: json.NewDecoder(strings.NewReader(text)), e: e}
	r.UseNumber()
	return r
}

func (e *evaluator) jsonDecode(text string) (cty.Value, error) {
	return e.newJSONReader(text).document()
}

// document reads all of the text, which must be one value.
func (r *jsonReader) document() (cty.Value, error) {
	v, err := r.value(0)
	if errors.Is(err, io.EOF) {
		return cty.NilVal, errors.New("the JSON ends too soon")
	}
	if err != nil {
		return cty.NilVal, err
	}
	if _, err := r.Token(); !errors.Is(err, io.EOF) {
		return cty.NilVal, errors.New("there is more text after the JSON value")
	}
	return v, nil
}

func (r *jsonReader) value(depth int) (cty.Value, error) {
	const stepsPerValue = 3
	r.items++
	if depth > limits.Depth {
		return cty.NilVal, r.e.refuse(errDeep)
	}
	_ = r.e.spend(stepsPerValue) // the budget keeps the error
	if err := r.e.expect(weight{items: r.items}); err != nil {
		return cty.NilVal, err
	}
	token, err := r.Token()
	if err != nil {
		return cty.NilVal, err
	}
	switch token := token.(type) {
	case string:
		return textValue(token), nil
	case bool:
		return cty.BoolVal(token), nil
	case json.Number:
		return r.number(token.String())
	case json.Delim:
		if token == '[' {
			return r.array(depth)
		}
		return r.object(depth)
	}
	return cty.NullVal(cty.DynamicPseudoType), nil
}

// number treats a number as a spec's own are: one with an exponent is an amount, and has no spelling.
func (r *jsonReader) number(text string) (cty.Value, error) {
	const stepsToCompareSpelling = 50
	number, err := r.e.spellings.parse(text)
	if strings.ContainsAny(text, "eE") {
		delete(r.e.spellings, number)
	}
	if !plainInteger.MatchString(text) {
		_ = r.e.spend(stepsToCompareSpelling)
	}
	return number, err
}

func (r *jsonReader) array(depth int) (cty.Value, error) {
	var items []cty.Value
	for r.More() {
		item, err := r.value(depth + 1)
		if err != nil {
			return cty.NilVal, err
		}
		items = append(items, item)
	}
	_, err := r.Token()
	return cty.TupleVal(items), err
}

func (r *jsonReader) object(depth int) (cty.Value, error) {
	members := map[string]cty.Value{}
	for r.More() {
		token, err := r.Token()
		if err != nil {
			return cty.NilVal, err
		}
		key, _ := token.(string) // the decoder allows nothing else here
		if depth == 0 && r.topKey != nil {
			r.topKey(key)
		}
		if members[escape(key)], err = r.value(depth + 1); err != nil {
			return cty.NilVal, err
		}
	}
	_, err := r.Token()
	return cty.ObjectVal(members), err
}

// bareNumber starts a string that stands for a number while a value is encoded. No escaped text starts with it.
const bareNumber = escapeMark + escapeMark

var (
	quotedNumber = regexp.MustCompile(`"` + bareNumber + `([^"]*)"`)
	leadingZeros = regexp.MustCompile(`^(-?)0+(\d)`)
)

// jsonEncode writes numbers as they were spelt, as far as JSON allows: 1.10 stays, and 007 is 7.
func (e *evaluator) jsonEncode(args []cty.Value) (cty.Value, error) {
	v, anySpelling := e.spellings.replace(args[0], func(spelling string) cty.Value {
		text := leadingZeros.ReplaceAllString(spelling, "$1$2")
		if !json.Valid([]byte(text)) {
			return cty.MustParseNumberVal(spelling)
		}
		return cty.StringVal(bareNumber + text)
	})
	encoded, err := stdlib.JSONEncode(v)
	if err != nil || !anySpelling || !encoded.IsKnown() {
		return encoded, err
	}
	return cty.StringVal(quotedNumber.ReplaceAllString(encoded.AsString(), "$1")), nil
}
