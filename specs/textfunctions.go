package specs

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"path"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/zclconf/go-cty/cty"
	"github.com/zclconf/go-cty/cty/function"
	"github.com/zclconf/go-cty/cty/function/stdlib"
)

// textFunctions returns the functions of text. cty's own serve where they give the same for escaped text as for the real one.
func (e *evaluator) textFunctions() map[string]builtin {
	all := map[string]builtin{
		"chomp":      {Function: stdlib.ChompFunc},
		"csvdecode":  {Function: stdlib.CSVDecodeFunc, guard: e.guardCSV},
		"formatdate": {Function: stdlib.FormatDateFunc},
		"indent":     {Function: stdlib.IndentFunc, guard: e.guardIndent},
		"join":       {Function: stdlib.JoinFunc, guard: e.guardJoin},

		"format":     {Function: byCharacter(stdlib.FormatFunc, 1), guard: e.guardFormat},
		"formatlist": {Function: byCharacter(stdlib.FormatListFunc, 1), guard: e.guardFormatList},
		"strlen":     {Function: strlenFunc},
		"strrev":     {Function: byCharacter(stdlib.ReverseFunc, 0)},
		"substr":     {Function: byCharacter(stdlib.SubstrFunc, 0)},

		"basename":    {Function: mapping(path.Base)},
		"dirname":     {Function: mapping(path.Dir)},
		"lower":       {Function: mapping(strings.ToLower)},
		"title":       {Function: mapping(title)},
		"trimspace":   {Function: mapping(strings.TrimSpace)},
		"upper":       {Function: mapping(strings.ToUpper)},
		"trim":        {Function: trimming(stdlib.TrimFunc, trimAny)},
		"trimprefix":  {Function: trimming(stdlib.TrimPrefixFunc, strings.TrimPrefix)},
		"trimsuffix":  {Function: trimming(stdlib.TrimSuffixFunc, strings.TrimSuffix)},
		"endswith":    {Function: predicate(strings.HasSuffix)},
		"startswith":  {Function: predicate(strings.HasPrefix)},
		"strcontains": {Function: predicate(strings.Contains)},
		"replace":     {Function: onTexts(stdlib.ReplaceFunc.Params(), cty.String, e.replace)},
		"split":       {Function: onTexts(stdlib.SplitFunc.Params(), cty.List(cty.String), e.split)},

		"regex":         {Function: onTexts(stdlib.RegexFunc.Params(), cty.DynamicPseudoType, e.regex)},
		"regexall":      {Function: onTexts(stdlib.RegexAllFunc.Params(), cty.DynamicPseudoType, e.regexAll)},
		"regex_replace": {Function: onTexts(stdlib.RegexReplaceFunc.Params(), cty.String, e.regexReplace)},

		"base64decode": {Function: onText(cty.String, base64Decode)},
		"base64encode": {Function: mapping(func(s string) string { return base64.StdEncoding.EncodeToString([]byte(s)) })},
		"jsondecode":   {Function: onText(cty.DynamicPseudoType, e.jsonDecode)},
		"jsonencode":   {Function: delegate(stdlib.JSONEncodeFunc, e.jsonEncode), spells: true},
		"sha256":       {Function: mapping(func(s string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(s))) })},

		"pattern": {Function: patternFunc},
		"within":  {Function: withinFunc},
	}
	for name, f := range all {
		f.makesText = true
		all[name] = f
	}
	return all
}

var strlenFunc = byCharacter(stdlib.StrlenFunc, 0)

// onTexts makes a function whose parameters are strings, and which sees their real text.
func onTexts(params []function.Parameter, result cty.Type, impl func(args []string) (cty.Value, error)) function.Function {
	return function.New(&function.Spec{
		Params: params,
		Type:   function.StaticReturnType(result),
		Impl: func(args []cty.Value, _ cty.Type) (cty.Value, error) {
			texts := make([]string, len(args))
			for i, arg := range args {
				texts[i] = textOf(arg)
			}
			return impl(texts)
		},
	})
}

var stringParam = function.Parameter{Name: "string", Type: cty.String}

func onText(result cty.Type, impl func(string) (cty.Value, error)) function.Function {
	return onTexts([]function.Parameter{stringParam}, result, func(args []string) (cty.Value, error) { return impl(args[0]) })
}

func mapping(change func(string) string) function.Function {
	return onText(cty.String, func(s string) (cty.Value, error) { return textValue(change(s)), nil })
}

func trimming(like function.Function, trim func(s, part string) string) function.Function {
	return onTexts(like.Params(), cty.String, func(args []string) (cty.Value, error) { return textValue(trim(args[0], args[1])), nil })
}

func predicate(test func(s, part string) bool) function.Function {
	return onTexts([]function.Parameter{stringParam, stringParam}, cty.Bool, func(args []string) (cty.Value, error) {
		return cty.BoolVal(test(args[0], args[1])), nil
	})
}

// trimAny is strings.Trim, in a time that does not grow with the product of the two lengths.
func trimAny(s, characters string) string {
	set := map[rune]bool{}
	for _, r := range characters {
		set[r] = true
	}
	return strings.TrimFunc(s, func(r rune) bool { return set[r] })
}

// title capitalises the first letter of each word, by the rule that cty has for where words start.
func title(s string) string {
	atStart := true
	return strings.Map(func(r rune) rune {
		result := r
		if atStart {
			result = unicode.ToTitle(r)
		}
		inWord := r == '_' || unicode.IsLetter(r) || unicode.IsDigit(r) || r >= utf8.RuneSelf && !unicode.IsSpace(r)
		atStart = !inWord
		return result
	}, s)
}

func base64Decode(encoded string) (cty.Value, error) {
	text, err := base64.StdEncoding.DecodeString(encoded)
	if err == nil && !utf8.Valid(text) {
		err = errors.New("the result is not text")
	}
	return textValue(string(text)), err
}

func (e *evaluator) replace(args []string) (cty.Value, error) {
	text, old, replacement := args[0], args[1], args[2]
	if err := e.expect(weight{text: len(text) + strings.Count(text, old)*(len(replacement)-len(old))}); err != nil {
		return cty.NilVal, err
	}
	return textValue(strings.ReplaceAll(text, old, replacement)), nil
}

func (e *evaluator) split(args []string) (cty.Value, error) {
	separator, text := args[0], args[1]
	if err := e.expect(weight{items: strings.Count(text, separator)}); err != nil {
		return cty.NilVal, err
	}
	var parts []cty.Value
	for part := range strings.SplitSeq(text, separator) {
		parts = append(parts, textValue(part))
	}
	return listOf(cty.String, parts), nil
}

func listOf(element cty.Type, items []cty.Value) cty.Value {
	if len(items) == 0 {
		return cty.ListValEmpty(element)
	}
	return cty.ListVal(items)
}

// knownText returns the escaped text of a string, or "" for any other value.
func knownText(v cty.Value) string {
	if !isKnown(v, cty.String) {
		return ""
	}
	return v.AsString()
}

func (e *evaluator) guardCSV(args []cty.Value, _ []weight) error {
	text := knownText(args[0])
	return e.expect(weight{items: strings.Count(text, ",") + 2*strings.Count(text, "\n")})
}

func (e *evaluator) guardIndent(args []cty.Value, weights []weight) error {
	if !isKnown(args[0], cty.Number) {
		return nil
	}
	spaces, _ := args[0].AsBigFloat().Int64()
	if spaces < 0 {
		return function.NewArgErrorf(0, "it cannot be negative")
	}
	lines := max(strings.Count(knownText(args[1]), "\n"), 1)
	return e.expect(weight{text: weights[1].text + times(lines, int(spaces))})
}

func (e *evaluator) guardJoin(_ []cty.Value, weights []weight) error {
	var result weight
	for _, list := range weights[1:] {
		result.text += list.text + times(list.items-1, weights[0].text)
	}
	return e.expect(result)
}

// formatVerb matches a verb of format(), with its width, its precision, the number of its argument and its letter.
var formatVerb = regexp.MustCompile(`%[-+# 0]*(\d*)(?:\.(\d*))?(?:\[(\d+)\])?([a-zA-Z%])`)

func (e *evaluator) guardFormat(args []cty.Value, weights []weight) error {
	return e.guardRows(1, args, weights)
}

func (e *evaluator) guardFormatList(args []cty.Value, weights []weight) error {
	rows := 1
	for _, arg := range args {
		rows = max(rows, lengthOf(arg))
	}
	return e.guardRows(rows, args, weights)
}

// guardRows refuses a format that would give too much text in that many rows, or that would make a long number of a string.
func (e *evaluator) guardRows(rows int, args []cty.Value, weights []weight) error {
	const stepsPerVerb = 10
	format := knownText(args[0])
	if err := e.spend(times(rows, strings.Count(format, "%")*stepsPerVerb)); err != nil {
		return err
	}
	result := weight{text: times(rows, len(format))}
	next := 1
	for _, verb := range formatVerb.FindAllStringSubmatch(format, -1) {
		width, precision, letter := atoi(verb[1]), atoi(verb[2]), verb[4]
		if verb[3] != "" {
			next = atoi(verb[3])
		}
		if letter == "%" || next < 1 || next >= len(args) {
			continue
		}
		repeats := rows
		if lengthOf(args[next]) == rows {
			repeats = 1 // each row has one of its items
		}
		result.text += times(rows, width) + times(repeats, weights[next].text+weights[next].items)
		_ = e.spend(times(repeats, weights[next].items+weights[next].steps))
		if strings.ContainsAny(letter, "bdoxXeEfgG") {
			result.text += times(rows, precision)
			if err := checkOperands(args[next]); err != nil {
				return function.NewArgError(next, err)
			}
		}
		if err := e.expect(result); err != nil {
			return err
		}
		next++
	}
	return e.expect(result)
}

// atoi reads digits. No digits are zero, and too many are a number that is past every limit.
func atoi(digits string) int {
	n, _ := strconv.ParseInt(digits, 10, 32)
	return int(n)
}

// checkOperands is checkOperand for a value or for each of its items.
func checkOperands(v cty.Value) error {
	if !hasElements(v) {
		return checkOperand(v)
	}
	for _, item := range v.Elements() {
		if err := checkOperand(item); err != nil {
			return err
		}
	}
	return nil
}
