package specs

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"unicode"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/zclconf/go-cty/cty"
	"github.com/zclconf/go-cty/cty/function"
	"github.com/zclconf/go-cty/cty/function/stdlib"
	"golang.org/x/text/unicode/norm"
	"pgregory.net/rapid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/limits"
)

// evaluateWith evaluates an expression with so many steps left. Its files are in dir.
func evaluateWith(steps int, dir, text string) (cty.Value, error) {
	e := newEvaluator(func(path string) string { return relativeTo(dir, path) })
	e.steps = limits.Steps - steps
	tokens, _ := hclsyntax.LexExpression([]byte(text), "", hcl.InitialPos)
	if diags := checkTokens(tokens); diags.HasErrors() {
		return cty.NilVal, diags
	}
	source := escapeLiterals([]byte(text), tokens)
	expr, diags := hclsyntax.ParseExpression(source, "", hcl.InitialPos)
	if diags.HasErrors() {
		return cty.NilVal, diags
	}
	value, diags := e.value(expr, source, &hcl.EvalContext{Functions: e.functions})
	if e.excess == nil && diags.HasErrors() {
		return value, diags
	}
	return value, e.excess
}

func TestExpressionThatBlowsUpIsRefusedByName(t *testing.T) {
	dir := fixtures.WriteFiles(t, map[string]string{
		"self.tpl":  `${templatefile("self.tpl", {})}`,
		"deep.tpl":  strings.Repeat("%{ if true }", 300),
		"deep.json": strings.Repeat("[", 300),
	})
	for _, name := range []string{"a", "b", "c"} {
		fixtures.Check(t, os.Symlink(".", dir+"/"+name))
	}
	// A short test spends only the end of the budget.
	steps := 200_000
	if fixtures.Long() {
		steps = limits.Steps
	}
	words := strings.NewReplacer("R", "range(1000)", "WIDE", `format("%50000s", "")`)
	for text, want := range map[string]string{
		`setproduct(R, R, R)`:                                                  "limit of 2000000 items",
		`try(setproduct(R, R, R), 0)`:                                          "limit of 2000000 items",
		`[for a in R : [for b in R : [for c in R : 1 if false]]]`:              "steps",
		`[for a in R : [for b in R : [for c in R : nothing]]]`:                 "steps",
		`"%{for a in R}%{for b in R}%{for c in R}%{endfor}%{endfor}%{endfor}"`: "steps",
		`range(1e9)`:                                           "1024",
		`format("%999999999999999999999s", "")`:                "limit of 64 MiB",
		`format("%.999999999f", 1)`:                            "limit of 64 MiB",
		`formatlist("%99999d", R)`:                             "limit of 64 MiB",
		`indent(1e12, "a")`:                                    "limit of 64 MiB",
		`replace(WIDE, "", WIDE)`:                              "limit of 64 MiB",
		`regex_replace(format("%2000s", ""), " ", WIDE)`:       "limit of",
		`join(WIDE, concat(R, R))`:                             "limit of 64 MiB",
		`regexall(" *b| ", WIDE)`:                              "steps",
		`distinct(flatten([for a in range(20) : R]))`:          "steps",
		`1e999999999`:                                          "1000 digits",
		`"1e99999999" + 1`:                                     "1000 digits",
		`ceil("1e99999999")`:                                   "1000 digits",
		`tonumber("1e-99999999")`:                              "1000 digits",
		`format("%d", "1e99999999")`:                           "1000 digits",
		`jsondecode("1e99999999")`:                             "1000 digits",
		`1e1000 * 1e1000 * 1e1000`:                             "1000 digits",
		`jsondecode(file("deep.json"))`:                        "256 nested",
		`templatefile("deep.tpl", {})`:                         "256 nested",
		`templatefile("self.tpl", {})`:                         "cannot call templatefile",
		`fileset(".", "` + strings.Repeat("*/", 30) + `none")`: "steps",
		`filesha256("/dev/zero")`:                              "is a device",
		`file("/dev/urandom")`:                                 "is a device",
	} {
		t.Run(text, func(t *testing.T) {
			_, err := evaluateWith(steps, dir, words.Replace(text))
			fixtures.WantError(t, err, want)
		})
	}
}

func TestDoublingThroughLocalsIsOneError(t *testing.T) {
	doublings := map[string]string{`[local.PREV, local.PREV]`: "64 MiB"}
	if fixtures.Long() {
		doublings[`"${local.PREV}${local.PREV}"`] = "64 MiB"
	}
	for double, want := range doublings {
		text := "locals {\nv0 = format(\"%10000s\", \"\")\n"
		for i := range 60 {
			text += fmt.Sprintf("v%d = %s\n", i+1, strings.ReplaceAll(double, "PREV", fmt.Sprint("v", i)))
		}
		_, err := Load(".", Options{Dir: fixtures.WriteFiles(t, map[string]string{"s.hcl": text + "}\n"})})
		fixtures.WantError(t, err, "s.hcl:", want)
		if all, _ := errors.AsType[Errors](err); len(all) != 1 {
			t.Errorf("there are %d errors", len(all))
		}
	}
}

func TestLookupInALoopDoesNotPayForTheWholeMap(t *testing.T) {
	const text = `[for m in [{ for i in range(1000) : i => i }] : length([for k in keys(m) : m[k]])][0]`
	if got, err := evaluateWith(100_000, "", text); err != nil || !got.RawEquals(cty.NumberIntVal(1000)) {
		t.Errorf("got %#v (%v)", got, err)
	}
}

func TestRewrittenFunctionsAgreeWithCtyOnPlainText(t *testing.T) {
	own := newEvaluator(nil).functions
	theirs := map[string]function.Function{
		"lower": stdlib.LowerFunc, "upper": stdlib.UpperFunc, "title": stdlib.TitleFunc, "trim": stdlib.TrimFunc,
		"trimspace": stdlib.TrimSpaceFunc, "trimprefix": stdlib.TrimPrefixFunc, "trimsuffix": stdlib.TrimSuffixFunc,
		"replace": stdlib.ReplaceFunc, "split": stdlib.SplitFunc, "jsondecode": stdlib.JSONDecodeFunc,
		"regex": stdlib.RegexFunc, "regexall": stdlib.RegexAllFunc, "regex_replace": stdlib.RegexReplaceFunc,
	}
	texts := []string{
		"", "a", "ab a_b-é ǆ1x\u00a0y", " aab\n", "a*", "(a)(x)?", "(?P<n>a)(?P<m>b)?", "(?P<n>a)(b)", `\b`, "^a", "(", "<$1$$0${n}>",
		`{"a": [1, 2.5e1, null, {}], "b": "\u00e9"}`, "[] x", "[1,]",
	}
	for name, f := range theirs {
		combinations := 1
		for range f.Params() {
			combinations *= len(texts)
		}
		for n := range combinations {
			var args []cty.Value
			for range f.Params() {
				args = append(args, cty.StringVal(texts[n%len(texts)]))
				n /= len(texts)
			}
			want, wantErr := f.Call(args)
			got, err := own[name].Call(args)
			if (err == nil) != (wantErr == nil) || err == nil && !got.RawEquals(want) {
				t.Fatalf("%s%#v is %#v (%v), want %#v (%v)", name, args, got, err, want, wantErr)
			}
		}
	}
}

func TestEscapedTextIsNormalAndBehavesAsTheRealOne(t *testing.T) {
	tricky := rapid.SampledFrom([]rune("e0\u02ff\u0301\u0323\u00e9\u2126\u1100\u1161\uac00\uff9e\u0cc6\u0cd5\U0010fffe\U0010ffff"))
	text := rapid.StringOf(rapid.OneOf(tricky, rapid.Rune()))
	fixtures.Property(t, func(t *rapid.T) {
		a, b := text.Draw(t, "a"), strings.Repeat(text.Draw(t, "b"), 31)
		joined := escape(a) + escape(b)
		if !norm.NFC.IsNormalString(joined) || unescape(joined) != a+b || strings.Compare(escape(a), escape(b)) != strings.Compare(a, b) {
			t.Errorf("%+q and %+q are %+q", a, b, joined)
		}
	})
}

func TestEveryCharacterSurvivesCty(t *testing.T) {
	last := rune(0x3200)
	if fixtures.Long() {
		last = unicode.MaxRune
	}
	for r := range last + 1 {
		text := "e" + string(r) + string(r) + "1"
		if got := textOf(textValue(text)); got != text {
			t.Fatalf("%+q became %+q", text, got)
		}
	}
}

func FuzzExpression(f *testing.F) {
	f.Add(`[for k, v in jsondecode("{\"e\\u0301\": 1.10}") : format("%5s %v", k, true ? v : "")]`)
	f.Add(`"%{for m in regexall("(.)", "e\u0301")}${m[0]}%{endfor}${-007}"`)
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "file") {
			t.Skip("it would read the host")
		}
		value, err := evaluateWith(50_000, "", text)
		if err == nil && isKnown(value, cty.String) && escape(textOf(value)) != value.AsString() {
			t.Errorf("%+q is not escaped text", value.AsString())
		}
	})
}
