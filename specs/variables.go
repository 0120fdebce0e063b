package specs

import (
	"fmt"
	"maps"
	"slices"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/ext/typeexpr"
	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/zclconf/go-cty/cty"
	"github.com/zclconf/go-cty/cty/convert"

	"github.com/bootproof/bootproof/internal/suggest"
)

// givenVariables returns the settings in the var files. Later files win.
func (l *loader) givenVariables() hclsyntax.Attributes {
	given := hclsyntax.Attributes{}
	for _, file := range l.opts.VarFiles {
		body := l.parse(file, l.locate(file))
		maps.Copy(given, body.Attributes)
		for _, block := range body.Blocks {
			l.fail(block.TypeRange, "a var file holds only name = value")
		}
	}
	return given
}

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

	want := cty.DynamicPseudoType
	if b.asked["type"] = true; b.syntax.Body.Attributes["type"] != nil {
		var diags hcl.Diagnostics
		want, diags = typeexpr.TypeConstraint(b.syntax.Body.Attributes["type"].Expr)
		b.l.adopt(diags)
	} else if value.Type().IsPrimitiveType() {
		want = value.Type()
	}

	text, isText := b.l.opts.Vars[b.Name]
	if !isText && inFile == nil {
		text, isText = b.l.host.LookupEnv("BOOTPROOF_VAR_" + b.Name)
	}
	switch {
	case isText && (want.IsPrimitiveType() || want == cty.DynamicPseudoType && value.IsNull()):
		value, at = cty.StringVal(text), b.syntax.DefRange()
	case isText:
		var err error
		if value, err = parseConstant(text); err != nil {
			b.failBlock("var.%s: %v", b.Name, err)
		}
	case inFile != nil:
		value, at = b.l.eval(inFile.Expr, nil), inFile.Expr.Range()
	case b.syntax.Body.Attributes["default"] == nil:
		b.lacks("has no value; give it a default, or pass --var %s=VALUE", b.Name)
		return cty.DynamicVal
	}
	converted, err := convert.Convert(value, want)
	if err != nil {
		b.l.fail(at, "var.%s cannot be %s: %v", b.Name, describe(value), err)
		return cty.DynamicVal
	}
	return converted
}

// parseConstant reads a list or a map from the command line.
func parseConstant(text string) (cty.Value, error) {
	expr, diags := hclsyntax.ParseExpression([]byte(text), "", hcl.InitialPos)
	if !diags.HasErrors() {
		if value, diags := expr.Value(nil); !diags.HasErrors() {
			return value, nil
		}
	}
	return cty.DynamicVal, fmt.Errorf(`%q is not a value like ["a", "b"] or {a = 1}`, text)
}
