package specs

import (
	"slices"
	"strings"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/zclconf/go-cty/cty"
	"github.com/zclconf/go-cty/cty/function"
)

// An evaluator evaluates the expressions of one spec. HCL's own evaluation has no bound and forgets how numbers were
// written. So it is given a copy of each expression, in which every part is wrapped in one that sees to those.
type evaluator struct {
	budget
	spellings spellings
	functions map[string]function.Function
	compiled  map[hclsyntax.Expression]hclsyntax.Expression
	// excessAt is the part of an expression that passed a limit.
	excessAt       *hcl.Range
	excessReported bool
}

// newEvaluator takes a function that finds a file which the spec names.
func newEvaluator(hostPath func(string) string) *evaluator {
	e := &evaluator{spellings: spellings{}, compiled: map[hclsyntax.Expression]hclsyntax.Expression{}}
	e.functions = e.makeFunctions(hostPath)
	return e
}

// value evaluates an expression that was parsed from source. The result is unknown once a limit has been passed.
func (e *evaluator) value(expr hclsyntax.Expression, source []byte, ctx *hcl.EvalContext) (cty.Value, hcl.Diagnostics) {
	if e.compiled[expr] == nil {
		e.compiled[expr] = compiler{e, source}.checked(expr, e.admit)
	}
	return e.compiled[expr].Value(ctx)
}

// A node is a part of an expression with an evaluation of its own. It has the range of the part that it stands for.
type node struct {
	*hclsyntax.ParenthesesExpr
	evaluate func(*hcl.EvalContext) (cty.Value, hcl.Diagnostics)
}

func newNode(original hclsyntax.Expression, evaluate func(*hcl.EvalContext) (cty.Value, hcl.Diagnostics)) hclsyntax.Expression {
	return &node{&hclsyntax.ParenthesesExpr{Expression: original, SrcRange: original.Range()}, evaluate}
}

func (n *node) Value(ctx *hcl.EvalContext) (cty.Value, hcl.Diagnostics) { return n.evaluate(ctx) }

// A check sees the value of a part of an expression, pays for it, and returns what is to be used.
type check func(cty.Value) cty.Value

// admit is the check of a value that has just been built, or that is about to be walked.
func (e *evaluator) admit(v cty.Value) cty.Value {
	_, _ = e.weigh(v) // the budget keeps the error
	return v
}

// admitOperand is the check of a value that is about to be converted to a number.
func (e *evaluator) admitOperand(v cty.Value) cty.Value {
	_ = e.refuse(checkOperand(v))
	return v
}

// admitKey is the check of a value that is about to be used as text.
func (e *evaluator) admitKey(v cty.Value) cty.Value {
	if text := e.spellings.of(v); text != "" {
		return cty.StringVal(text)
	}
	return e.admit(v)
}

// admitPart is the check of a part of a template, which is about to be copied.
func (e *evaluator) admitPart(v cty.Value) cty.Value {
	const stepsToPrintNumber = 20
	v = e.admitKey(v)
	if isKnown(v, cty.String) {
		_ = e.spendOnText(len(v.AsString()))
	} else {
		_ = e.spend(stepsToPrintNumber)
	}
	return v
}

// A compiler makes the copies of the expressions of one file.
type compiler struct {
	*evaluator
	source []byte
}

// checked is compile with a check of the value.
func (c compiler) checked(expr hclsyntax.Expression, check check) hclsyntax.Expression {
	return c.meter(c.compile(expr), check)
}

// meter makes each evaluation of an expression a step. The check may be nil.
func (c compiler) meter(expr hclsyntax.Expression, check check) hclsyntax.Expression {
	return newNode(expr, func(ctx *hcl.EvalContext) (cty.Value, hcl.Diagnostics) {
		if c.isSpent() {
			return cty.DynamicVal, nil
		}
		v, diags := expr.Value(ctx)
		if c.spend(1+stepsPerError*len(diags)) == nil && check != nil {
			v = check(v)
		}
		if c.excess == nil {
			return v, diags
		}
		if c.excessAt == nil {
			c.excessAt = expr.Range().Ptr()
		}
		return cty.DynamicVal, nil
	})
}

func (c compiler) compileAll(exprs []hclsyntax.Expression, check check) []hclsyntax.Expression {
	compiled := make([]hclsyntax.Expression, len(exprs))
	for i, expr := range exprs {
		compiled[i] = c.checked(expr, check)
	}
	return compiled
}

// compile returns the copy of an expression. What only picks a part of another value is not weighed, so a lookup stays cheap.
func (c compiler) compile(expr hclsyntax.Expression) hclsyntax.Expression {
	switch expr := expr.(type) {
	case *hclsyntax.LiteralValueExpr:
		c.noteSpelling(expr.Val, string(expr.SrcRange.SliceBytes(c.source)))
	case *hclsyntax.ParenthesesExpr:
		return &hclsyntax.ParenthesesExpr{Expression: c.compile(expr.Expression), SrcRange: expr.SrcRange}
	case *hclsyntax.ScopeTraversalExpr:
		return &hclsyntax.ScopeTraversalExpr{Traversal: c.traversal(expr.Traversal), SrcRange: expr.SrcRange}
	case *hclsyntax.RelativeTraversalExpr:
		traversal := *expr
		traversal.Source, traversal.Traversal = c.checked(expr.Source, nil), c.traversal(expr.Traversal)
		return &traversal
	case *hclsyntax.IndexExpr:
		index := *expr
		index.Collection, index.Key = c.checked(expr.Collection, nil), c.checked(expr.Key, c.admitKey)
		return &index
	case *hclsyntax.SplatExpr:
		splat := *expr
		splat.Source, splat.Each = c.checked(expr.Source, nil), c.checked(expr.Each, nil)
		return c.meter(&splat, c.admit)
	case *hclsyntax.FunctionCallExpr:
		call := *expr
		call.Args = c.compileAll(expr.Args, nil)
		return c.meter(&call, nil)
	case *hclsyntax.TupleConsExpr:
		tuple := *expr
		tuple.Exprs = c.compileAll(expr.Exprs, nil)
		return c.meter(&tuple, c.admit)
	case *hclsyntax.ObjectConsExpr:
		return c.object(expr)
	case *hclsyntax.ForExpr:
		return c.loop(expr)
	case *hclsyntax.ConditionalExpr:
		return c.conditional(expr)
	case *hclsyntax.BinaryOpExpr:
		return c.binary(expr)
	case *hclsyntax.UnaryOpExpr:
		return c.unary(expr)
	case *hclsyntax.TemplateExpr:
		return c.meter(&hclsyntax.TemplateExpr{Parts: c.compileAll(expr.Parts, c.admitPart), SrcRange: expr.SrcRange}, c.admit)
	case *hclsyntax.TemplateWrapExpr:
		return &hclsyntax.TemplateWrapExpr{Wrapped: c.compile(expr.Wrapped), SrcRange: expr.SrcRange}
	case *hclsyntax.TemplateJoinExpr:
		return &hclsyntax.TemplateJoinExpr{Tuple: c.compile(expr.Tuple)}
	}
	return expr
}

// noteSpelling records the text of a number in the source. One like 1e6 is surely meant as an amount, and prints as one.
func (c compiler) noteSpelling(v cty.Value, text string) {
	if isKnown(v, cty.Number) && text != "" && strings.Trim(text, "-.0123456789") == "" {
		c.spellings.note(v, text)
	}
}

// traversal returns the copy of a.b[1.10], in which the keys are as a map has them: names are escaped, and numbers have their spelling.
func (c compiler) traversal(t hcl.Traversal) hcl.Traversal {
	t = slices.Clone(t)
	for i, step := range t {
		switch step := step.(type) {
		case hcl.TraverseAttr:
			step.Name = escape(step.Name)
			t[i] = step
		case hcl.TraverseIndex:
			c.noteSpelling(step.Key, strings.Trim(string(step.SrcRange.SliceBytes(c.source)), "[] \t\r\n"))
			if text := c.spellings.of(step.Key); text != "" && text[0] != '.' { // in a.0, the dot is not the number's
				step.Key = cty.StringVal(text)
			}
			t[i] = step
		}
	}
	return t
}

func (c compiler) object(expr *hclsyntax.ObjectConsExpr) hclsyntax.Expression {
	object := *expr
	object.Items = nil
	for _, item := range expr.Items {
		key := c.checked(c.key(item.KeyExpr), c.admitKey)
		object.Items = append(object.Items, hclsyntax.ObjectConsItem{KeyExpr: key, ValueExpr: c.checked(item.ValueExpr, nil)})
	}
	return c.meter(&object, func(v cty.Value) cty.Value {
		const stepsPerObject = 12 // for its memory: cty keeps two maps
		_ = c.spend(stepsPerObject)
		return c.admit(v)
	})
}

// key returns the expression that the key of an object stands for. A bare word is text.
func (c compiler) key(expr hclsyntax.Expression) hclsyntax.Expression {
	key, ok := expr.(*hclsyntax.ObjectConsKeyExpr)
	if !ok {
		return expr
	}
	_, isReference := key.Wrapped.(*hclsyntax.ScopeTraversalExpr)
	switch word := hcl.ExprAsKeyword(key.Wrapped); {
	case key.ForceNonLiteral:
	case word != "":
		return &hclsyntax.LiteralValueExpr{Val: textValue(word), SrcRange: key.Range()}
	case isReference:
		return key // which says that a.b is ambiguous
	}
	return key.Wrapped
}

func (c compiler) loop(expr *hclsyntax.ForExpr) hclsyntax.Expression {
	const stepsPerTurn = 3
	loop := *expr
	loop.CollExpr = c.checked(expr.CollExpr, func(v cty.Value) cty.Value {
		_ = c.spendOnOrder(v)
		_ = c.spend(stepsPerTurn * lengthOf(v))
		return v
	})
	loop.ValExpr = c.checked(expr.ValExpr, nil)
	if expr.KeyExpr != nil {
		loop.KeyExpr = c.checked(expr.KeyExpr, c.admitKey)
	}
	if expr.CondExpr != nil {
		loop.CondExpr = c.checked(expr.CondExpr, nil)
	}
	return c.meter(&loop, c.admit)
}

func (c compiler) binary(expr *hclsyntax.BinaryOpExpr) hclsyntax.Expression {
	const stepsPerOperation = 5
	operation, operand := *expr, c.admitOperand
	if expr.Op == hclsyntax.OpEqual || expr.Op == hclsyntax.OpNotEqual {
		operand = c.admit
	}
	if expr.Op == hclsyntax.OpModulo {
		operation.Op = modulo
	}
	operation.LHS, operation.RHS = c.checked(expr.LHS, operand), c.checked(expr.RHS, operand)
	return c.meter(&operation, func(v cty.Value) cty.Value {
		_ = c.spend(stepsPerOperation)
		return c.admit(v)
	})
}

func (c compiler) unary(expr *hclsyntax.UnaryOpExpr) hclsyntax.Expression {
	literal, ok := expr.Val.(*hclsyntax.LiteralValueExpr)
	if ok && expr.Op == hclsyntax.OpNegate && isKnown(literal.Val, cty.Number) {
		return c.compile(&hclsyntax.LiteralValueExpr{Val: literal.Val.Negate(), SrcRange: expr.SrcRange})
	}
	operation := *expr
	operation.Val = c.checked(expr.Val, c.admitOperand)
	return &operation
}

// conditional pays for finding a type that fits both results. If that is text, a number keeps its spelling.
func (c compiler) conditional(expr *hclsyntax.ConditionalExpr) hclsyntax.Expression {
	parts := c.compileAll([]hclsyntax.Expression{expr.Condition, expr.TrueResult, expr.FalseResult}, nil)
	return c.meter(newNode(expr, func(ctx *hcl.EvalContext) (cty.Value, hcl.Diagnostics) {
		var values [3]cty.Value
		var diags [3]hcl.Diagnostics
		pairs := 0
		for i, part := range parts {
			values[i], diags[i] = part.Value(ctx)
			w, _ := c.weigh(values[i])
			pairs += w.pairs
		}
		if c.excess == nil && !values[1].Type().Equals(values[2].Type()) {
			_ = c.spend(pairs / pairsPerStep)
		}
		if c.isSpent() {
			return cty.DynamicVal, nil
		}
		evaluated := func(i int) hclsyntax.Expression {
			return newNode(parts[i], func(*hcl.EvalContext) (cty.Value, hcl.Diagnostics) { return values[i], diags[i] })
		}
		choice := *expr
		choice.Condition, choice.TrueResult, choice.FalseResult = evaluated(0), evaluated(1), evaluated(2)
		result, resultDiags := choice.Value(ctx)
		if !isAllText(result.Type()) || !c.spellAll(values[1:]) {
			return result, resultDiags
		}
		if spelled, diags := choice.Value(ctx); !diags.HasErrors() {
			return spelled, nil
		}
		return result, resultDiags
	}), nil)
}

// spellAll puts text in place of each number that has a spelling, and reports whether there was any.
func (e *evaluator) spellAll(values []cty.Value) (anyChanged bool) {
	for i, v := range values {
		spelled, changed := e.spellings.spell(v)
		values[i] = spelled
		anyChanged = anyChanged || changed
	}
	return anyChanged
}
