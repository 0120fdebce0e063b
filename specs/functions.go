package specs

import (
	"errors"
	"slices"

	"github.com/hashicorp/hcl/v2/ext/tryfunc"
	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/zclconf/go-cty/cty"
	"github.com/zclconf/go-cty/cty/convert"
	"github.com/zclconf/go-cty/cty/function"
	"github.com/zclconf/go-cty/cty/function/stdlib"

	"github.com/bootproof/bootproof/internal/limits"
)

// A builtin is a function that expressions can call, with what the evaluator must know to bound it.
type builtin struct {
	function.Function
	// guard pays for a call that can cost much more than its arguments weigh, or refuses it.
	// It may give an argument a form that is cheaper and has the same result. It may be nil.
	guard func(args []cty.Value, weights []weight) error
	// makesText is set if the text in the result is new, and not that of an argument.
	makesText bool
	// spells is set if the function itself sees to the spelling of numbers.
	spells bool
}

// makeFunctions returns what expressions can call, under Terraform's names. None
// reads the clock, the environment or chance, which would change the images.
func (e *evaluator) makeFunctions(hostPath func(string) string) map[string]function.Function {
	all := map[string]function.Function{"can": tryfunc.CanFunc, "try": tryfunc.TryFunc}
	for _, group := range []map[string]builtin{e.numberFunctions(), e.textFunctions(), e.collectionFunctions(), e.fileFunctions(hostPath)} {
		for name, f := range group {
			all[name] = e.bounded(f)
		}
	}
	return all
}

func (e *evaluator) numberFunctions() map[string]builtin {
	shortText := func(_ []cty.Value, weights []weight) error {
		if weights[0].text > limits.Digits {
			return e.refuse(errLongNumber)
		}
		return nil
	}
	return map[string]builtin{
		"abs":      {Function: stdlib.AbsoluteFunc},
		"ceil":     {Function: stdlib.CeilFunc},
		"floor":    {Function: stdlib.FloorFunc},
		"log":      {Function: partial(stdlib.LogFunc)},
		"max":      {Function: stdlib.MaxFunc},
		"min":      {Function: stdlib.MinFunc},
		"parseint": {Function: stdlib.ParseIntFunc, guard: shortText},
		"pow":      {Function: partial(stdlib.PowFunc)},
		"signum":   {Function: stdlib.SignumFunc},
		"tobool":   {Function: stdlib.MakeToFunc(cty.Bool)},
		"tonumber": {Function: stdlib.MakeToFunc(cty.Number), guard: func(args []cty.Value, _ []weight) error { return checkOperand(args[0]) }},
	}
}

// modulo is the operator %.
var modulo = &hclsyntax.Operation{Impl: partial(stdlib.ModuloFunc), Type: cty.Number}

// partial wraps a function that has no result for some numbers, as log has none for -1. There cty panics, and its error is a stack trace.
func partial(f function.Function) function.Function {
	return function.New(&function.Spec{
		Params: f.Params(),
		Type:   function.StaticReturnType(cty.Number),
		Impl: func(args []cty.Value, _ cty.Type) (cty.Value, error) {
			result, err := f.Call(args)
			if errors.As(err, new(function.PanicError)) {
				return cty.NilVal, errors.New("the result is not a number")
			}
			return result, err
		},
	})
}

// delegate returns a function with the parameters of f. It takes anything for them, so HCL converts nothing before call sees it.
func delegate(f function.Function, call func(args []cty.Value) (cty.Value, error)) function.Function {
	anything := func(p function.Parameter) function.Parameter {
		return function.Parameter{
			Name: p.Name, Type: cty.DynamicPseudoType, AllowNull: true, AllowUnknown: true, AllowDynamicType: true, AllowMarked: true,
		}
	}
	spec := &function.Spec{
		Type: function.StaticReturnType(cty.DynamicPseudoType),
		Impl: func(args []cty.Value, _ cty.Type) (cty.Value, error) { return call(args) },
	}
	for _, p := range f.Params() {
		spec.Params = append(spec.Params, anything(p))
	}
	if rest := f.VarParam(); rest != nil {
		spec.VarParam = new(anything(*rest))
	}
	return function.New(spec)
}

// bounded returns a function whose calls are paid for, and in whose result a number that became text has its spelling.
func (e *evaluator) bounded(f builtin) function.Function {
	return delegate(f.Function, func(args []cty.Value) (cty.Value, error) {
		result, err := e.call(f, args)
		if err != nil || f.spells || !isAllText(result.Type()) {
			return result, err
		}
		spelled := slices.Clone(args)
		if !e.spellAll(spelled) {
			return result, nil
		}
		if better, err := e.call(f, spelled); err == nil {
			return better, nil
		}
		return result, nil
	})
}

func (e *evaluator) call(f builtin, given []cty.Value) (result cty.Value, err error) {
	const stepsPerCall = 10
	params := f.Params()
	args, weights := make([]cty.Value, len(given)), make([]weight, len(given))
	for i, arg := range given {
		if i == len(params) {
			params = append(params, *f.VarParam())
		}
		if weights[i], err = e.weigh(arg); err != nil {
			return cty.NilVal, err
		}
		if args[i], err = e.convertArgument(arg, weights[i], params[i].Type); err != nil {
			return cty.NilVal, function.NewArgError(i, err)
		}
	}
	if f.guard != nil {
		if err := f.guard(args, weights); err != nil {
			return cty.NilVal, err
		}
	}
	if result, err = f.Call(args); err != nil {
		return cty.NilVal, err
	}
	w, err := e.weigh(result)
	if err == nil && f.makesText {
		_ = e.spendOnText(w.text) // the budget keeps the error
		_ = e.spend(w.text / scannedPerStep)
	}
	return result, e.spend(stepsPerCall)
}

// convertArgument converts a value to the type of a parameter, as HCL would.
func (e *evaluator) convertArgument(arg cty.Value, w weight, want cty.Type) (cty.Value, error) {
	switch {
	case want == cty.DynamicPseudoType:
		return arg, nil
	case want == cty.Number:
		if err := checkOperand(arg); err != nil {
			return arg, err
		}
	case isAllText(want):
		_ = e.spend(w.text / scannedPerStep)
		arg, _ = e.spellings.spell(arg)
		if list, ok := asListOfText(arg); ok && want.IsListType() {
			return list, e.excess
		}
	}
	if collection, ok := asCollection(arg); ok && want.IsCollectionType() {
		return convert.Convert(collection, want)
	}
	if err := e.spend(w.pairs / pairsPerStep); err != nil {
		return arg, err
	}
	return convert.Convert(arg, want)
}

// asListOfText converts a tuple one item at a time. cty would compare the type of each with that of every other.
func asListOfText(v cty.Value) (list cty.Value, ok bool) {
	if !v.Type().IsTupleType() || lengthOf(v) == 0 {
		return v, false
	}
	items := v.AsValueSlice()
	for i, item := range items {
		text, err := convert.Convert(item, cty.String)
		if err != nil {
			return v, false
		}
		items[i] = text
	}
	return cty.ListVal(items), true
}
