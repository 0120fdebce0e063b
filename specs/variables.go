package specs

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/ext/typeexpr"
	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/suggest"
)

// checkGivenVariables refuses values that no variable takes, which would otherwise be ignored in silence.
func (l *loader) checkGivenVariables(given hclsyntax.Attributes) {
	known := slices.Collect(maps.Keys(l.symbols["var"]))
	for name := range l.opts.Vars {
		if !slices.Contains(known, name) {
			l.fail(nowhere, "--var %s: the spec has no such variable%s", name, suggest.Hint(name, known))
		}
	}
	for name, attr := range given {
		if !slices.Contains(known, name) {
			l.fail(attr.NameRange, "the spec has no variable %q%s", name, suggest.Hint(name, known))
		}
	}
}

func (l *loader) defineVariable(block *hclsyntax.Block, given hclsyntax.Attributes) {
	if !l.checkLabels(block, 1) {
		return
	}
	l.define("var", block.Labels[0], block.DefRange(), func(*symbol) (value cty.Value) {
		l.newBody(block, nil).read(func(b *body) { value = decodeVariable(b, given[b.Name]) })
		return value
	})
}

func decodeVariable(b *body, inFile *hclsyntax.Attribute) cty.Value {
	lookup(b, "description", asString)
	value, at := b.value("default"), b.rangeOf("default")
	want := variableType(b, value)

	text, isText := b.l.opts.Vars[b.Name]
	if !isText && inFile == nil {
		text, isText = b.l.host.LookupEnv("BOOTPROOF_VAR_" + b.Name)
	}
	switch {
	case isText && (want.IsPrimitiveType() || want == cty.DynamicPseudoType && value.IsNull()):
		value, at = textValue(text), b.syntax.DefRange()
	case isText:
		var err error
		if value, err = b.l.evaluator.constant(text); err != nil {
			b.failBlock("var.%s: %v", b.Name, err)
		}
	case inFile != nil:
		value, at = b.l.eval(inFile.Expr, nil), inFile.Expr.Range()
		b.l.keepExponent(value, inFile.Expr)
	case b.syntax.Body.Attributes["default"] == nil:
		b.lacks("has no value; give it a default, or pass --var %s=VALUE", b.Name)
		return cty.DynamicVal
	}
	converted, err := b.l.evaluator.convert(value, want)
	if err != nil {
		b.l.fail(at, "var.%s cannot be %s: %v", b.Name, describe(value), err)
		return cty.DynamicVal
	}
	return converted
}

// variableType returns the type that a variable states, or else that of its default if that is a string, a number or a bool.
func variableType(b *body, defaultValue cty.Value) cty.Type {
	b.asked["type"] = true
	if stated := b.syntax.Body.Attributes["type"]; stated != nil {
		want, diags := typeexpr.TypeConstraint(stated.Expr)
		b.l.adopt(diags)
		return want
	}
	if defaultValue.Type().IsPrimitiveType() {
		return defaultValue.Type()
	}
	return cty.DynamicPseudoType
}

// keepExponent records the spelling of a setting like 1234e56 in a var file, which may well be a commit's id.
func (l *loader) keepExponent(value cty.Value, expr hclsyntax.Expression) {
	at := expr.Range()
	text := string(at.SliceBytes(l.sources[at.Filename]))
	if isKnown(value, cty.Number) && text != "" && numberStart.FindString(text) == text {
		l.evaluator.spellings.note(value, text)
	}
}

// convert gives a variable's value its type.
func (e *evaluator) convert(value cty.Value, want cty.Type) (cty.Value, error) {
	if want == cty.DynamicPseudoType {
		return value, nil
	}
	w, err := e.weigh(value)
	if err != nil {
		return value, err
	}
	prepared, err := e.spellings.prepare(value, want)
	if err != nil {
		return value, err
	}
	return e.convertArgument(prepared, w, want)
}

// constant reads a list or a map from the command line.
func (e *evaluator) constant(text string) (cty.Value, error) {
	tokens, _ := hclsyntax.LexExpression([]byte(text), "", hcl.InitialPos) // the parser reports the same
	if diags := checkTokens(tokens); diags.HasErrors() {
		return cty.DynamicVal, errors.New(diags[0].Summary)
	}
	source := escapeLiterals([]byte(text), tokens)
	expr, diags := hclsyntax.ParseExpression(source, "", hcl.InitialPos)
	if !diags.HasErrors() {
		if value, diags := e.value(expr, source, nil); !diags.HasErrors() {
			return value, e.excess
		}
	}
	return cty.DynamicVal, fmt.Errorf(`%q is not a value like ["a", "b"] or {a = 1}`, text)
}
