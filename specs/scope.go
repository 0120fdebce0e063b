package specs

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/suggest"
)

// A symbol is something that an expression can name: var.x, local.x, disk.x.
// One that has an error is unknown, and all that depends on it stays silent.
type symbol struct {
	name    string
	at      hcl.Range
	compute func(*symbol) cty.Value

	started  bool
	value    cty.Value
	decoders []func() // of a block's instances
}

func (l *loader) define(root, name string, at hcl.Range, compute func(*symbol) cty.Value) {
	s := &symbol{name: root + "." + name, at: at, compute: compute}
	if l.symbols[root] == nil {
		l.symbols[root] = map[string]*symbol{}
	}
	if first := l.symbols[root][name]; first != nil {
		l.fail(at, "%s exists already, at %s", s.name, posOf(first.at))
		return
	}
	l.symbols[root][name] = s
	l.order = append(l.order, s)
}

func (l *loader) resolve(s *symbol) cty.Value {
	if !s.started {
		s.started = true
		s.value = s.compute(s)
	}
	if s.value == cty.NilVal {
		l.fail(s.at, "%s depends on itself", s.name)
		return cty.DynamicVal
	}
	return s.value
}

// imageSettings returns the image block, which it evaluates if no one has yet.
func (l *loader) imageSettings() Image {
	l.resolve(l.image)
	return l.spec.Image
}

// eval returns the value of expr, which is unknown if it has an error.
func (l *loader) eval(expr hclsyntax.Expression, each *cty.Value) cty.Value {
	if l.evaluator.excess != nil {
		l.reportExcess(expr.Range())
		return cty.DynamicVal
	}
	ctx := l.scopeOf(expr, each)
	value, diags := l.evaluator.value(expr, l.sources[expr.Range().Filename], ctx)
	if l.evaluator.excess != nil {
		l.reportExcess(expr.Range())
		return cty.DynamicVal
	}
	for _, d := range diags[:min(len(diags), maxErrorsPerExpression)] {
		if message := l.explainReference(d, expr, ctx); message != "" {
			l.fail(*d.Subject, "%s", message)
		} else {
			l.adopt(hcl.Diagnostics{d})
		}
	}
	if diags.HasErrors() {
		return cty.DynamicVal
	}
	return value
}

// maxErrorsPerExpression is for a loop, which repeats its errors in each turn.
const maxErrorsPerExpression = 100

// reportExcess reports the limit that has been passed, once. It points at the part of an expression that did so, if that is known.
func (l *loader) reportExcess(at hcl.Range) {
	e := l.evaluator
	if e.excessReported {
		return
	}
	e.excessReported = true
	l.fail(*cmp.Or(e.excessAt, &at), "%v", e.excess)
}

// scopeOf returns what an expression can name. It evaluates those symbols that the expression uses.
func (l *loader) scopeOf(expr hcl.Expression, each *cty.Value) *hcl.EvalContext {
	used := map[string]map[string]cty.Value{"var": {}, "local": {}}
	for blockType := range blockTypes() {
		used[blockType] = map[string]cty.Value{}
	}
	ctx := &hcl.EvalContext{Functions: l.evaluator.functions, Variables: map[string]cty.Value{"image": cty.DynamicVal}}
	if each != nil {
		ctx.Variables["each"] = *each
	}
	for _, t := range expr.Variables() {
		root := t.RootName()
		if root == "image" {
			ctx.Variables[root] = l.resolve(l.image)
		}
		// Without a fixed name, as in kernel[var.which], any of them may be meant.
		names := []string{stepName(t, 1)}
		if names[0] == "" {
			names = slices.Sorted(maps.Keys(l.symbols[root]))
		}
		_ = l.evaluator.spend(len(names)) // the budget keeps the error
		for _, name := range names {
			if s := l.symbols[root][name]; s != nil {
				used[root][escape(name)] = l.resolve(s)
			}
		}
	}
	for root, values := range used {
		ctx.Variables[root] = cty.ObjectVal(values)
	}
	return ctx
}

// stepName returns the name in a traversal's .name or ["name"] step, or "".
func stepName(t hcl.Traversal, i int) string {
	if i >= len(t) {
		return ""
	}
	switch step := t[i].(type) {
	case hcl.TraverseAttr:
		return step.Name
	case hcl.TraverseIndex:
		if step.Key.Type() == cty.String {
			return textOf(step.Key)
		}
	}
	return ""
}

// explainReference words an error in a reference better than HCL, which does
// not know what else could have been named. For any other error it returns "".
func (l *loader) explainReference(d *hcl.Diagnostic, expr hcl.Expression, ctx *hcl.EvalContext) string {
	for _, t := range expr.Variables() {
		i := slices.IndexFunc(t, func(step hcl.Traverser) bool { return d.Subject != nil && step.SourceRange() == *d.Subject })
		root, name := t.RootName(), stepName(t, max(i, 0))
		_, defined := ctx.Variables[root]
		switch {
		case i < 0:
		case !defined && root == "each":
			return "each exists only in a block that has for_each"
		case !defined && len(t) == 1:
			return fmt.Sprintf("%s is not defined; did you mean the string %q?", root, root)
		case !defined:
			return fmt.Sprintf("%s is not defined%s", root, suggest.Hint(root, slices.Collect(maps.Keys(ctx.Variables))))
		case name == "":
		case i == 1 && root != "each" && root != "image":
			return fmt.Sprintf("there is no %s.%s%s", root, name, suggest.Hint(name, slices.Collect(maps.Keys(l.symbols[root]))))
		default:
			if owner, _ := t[:i].TraverseAbs(ctx); owner.Type().IsObjectType() {
				text := hcl.RangeBetween(t[0].SourceRange(), t[i-1].SourceRange())
				known := slices.Collect(maps.Keys(owner.Type().AttributeTypes()))
				return fmt.Sprintf("%s has no %q%s", text.SliceBytes(l.sources[text.Filename]), name, suggest.Hint(name, known))
			}
		}
	}
	return ""
}

func (l *loader) defineLocals(block *hclsyntax.Block) {
	l.checkLabels(block, 0)
	for _, nested := range block.Body.Blocks {
		l.fail(nested.TypeRange, "locals holds only name = value; write %s = { ... }", nested.Type)
	}
	for _, name := range slices.Sorted(maps.Keys(block.Body.Attributes)) {
		attr := block.Body.Attributes[name]
		l.define("local", name, attr.NameRange, func(*symbol) cty.Value { return l.eval(attr.Expr, nil) })
	}
}

// A use is one block's need for the content of another.
type use struct {
	target *Block
	at     hcl.Range
}

// checkCycles refuses blocks that would have to contain themselves.
func (l *loader) checkCycles() {
	done := map[*Block]bool{}
	var visit func(trail []*Block)
	visit = func(trail []*Block) {
		last := trail[len(trail)-1]
		if done[last] {
			return
		}
		for _, u := range l.uses[last] {
			start := slices.Index(trail, u.target)
			if start < 0 {
				visit(append(trail, u.target))
				continue
			}
			var names []string
			for _, b := range trail[start:] {
				names = append(names, b.Address())
			}
			l.fail(u.at, "%s would contain itself: %s > %[1]s", u.target.Address(), strings.Join(names, " > "))
		}
		done[last] = true
	}
	for _, address := range slices.Sorted(maps.Keys(l.models)) {
		visit([]*Block{l.models[address].Header()})
	}
}
