package specs

import (
	"slices"

	"github.com/zclconf/go-cty/cty"
	"github.com/zclconf/go-cty/cty/function"
	"github.com/zclconf/go-cty/cty/function/stdlib"
)

// collectionFunctions returns the functions of lists, sets and maps.
func (e *evaluator) collectionFunctions() map[string]builtin {
	return map[string]builtin{
		"chunklist":       {Function: stdlib.ChunklistFunc},
		"coalesce":        {Function: coalesceFunc, guard: e.guardUnifying},
		"coalescelist":    {Function: stdlib.CoalesceListFunc},
		"compact":         {Function: stdlib.CompactFunc},
		"concat":          {Function: stdlib.ConcatFunc},
		"contains":        {Function: stdlib.ContainsFunc},
		"distinct":        {Function: e.distinct()},
		"element":         {Function: stdlib.ElementFunc},
		"flatten":         {Function: stdlib.FlattenFunc},
		"keys":            {Function: stdlib.KeysFunc},
		"length":          {Function: lengthFunc},
		"lookup":          {Function: stdlib.LookupFunc},
		"merge":           {Function: stdlib.MergeFunc},
		"range":           {Function: stdlib.RangeFunc},
		"reverse":         {Function: stdlib.ReverseListFunc},
		"setintersection": {Function: stdlib.SetIntersectionFunc},
		"setproduct":      {Function: stdlib.SetProductFunc, guard: e.guardProduct},
		"setsubtract":     {Function: stdlib.SetSubtractFunc},
		"setunion":        {Function: stdlib.SetUnionFunc},
		"slice":           {Function: stdlib.SliceFunc},
		"sort":            {Function: stdlib.SortFunc},
		"tolist":          {Function: stdlib.MakeToFunc(cty.List(cty.DynamicPseudoType)), guard: e.guardCollecting},
		"tomap":           {Function: stdlib.MakeToFunc(cty.Map(cty.DynamicPseudoType)), guard: e.guardCollecting},
		"toset":           {Function: stdlib.MakeToFunc(cty.Set(cty.DynamicPseudoType)), guard: e.guardCollecting},
		"tostring":        {Function: stdlib.MakeToFunc(cty.String)},
		"values":          {Function: stdlib.ValuesFunc},
		"zipmap":          {Function: stdlib.ZipmapFunc},
	}
}

// guardUnifying pays for finding one type for the items of each argument.
func (e *evaluator) guardUnifying(_ []cty.Value, weights []weight) error {
	for _, w := range weights {
		if err := e.spend(w.pairs / pairsPerStep); err != nil {
			return err
		}
	}
	return nil
}

// guardCollecting is guardUnifying for a function that makes a collection of each argument. That is cheap where the items have one type.
func (e *evaluator) guardCollecting(args []cty.Value, weights []weight) error {
	for i, arg := range args {
		if collection, ok := asCollection(arg); ok {
			args[i], weights[i].pairs = collection, 0
		}
	}
	return e.guardUnifying(args, weights)
}

// asCollection returns a list for a tuple, or a map for an object, if its items all have the same type.
func asCollection(v cty.Value) (collection cty.Value, ok bool) {
	if lengthOf(v) == 0 || v.Type().IsCollectionType() {
		return v, false
	}
	items := v.AsValueSlice()
	first := items[0].Type()
	if first.HasDynamicTypes() || slices.ContainsFunc(items, func(item cty.Value) bool { return !item.Type().Equals(first) }) {
		return v, false
	}
	if hasKeys(v) {
		return cty.MapVal(v.AsValueMap()), true
	}
	return cty.ListVal(items), true
}

// distinct is cty's, which compares each item with all before it, with a shorter way for strings.
func (e *evaluator) distinct() function.Function {
	return function.New(&function.Spec{
		Params: stdlib.DistinctFunc.Params(),
		Type:   stdlib.DistinctFunc.ReturnTypeForValues,
		Impl: func(args []cty.Value, _ cty.Type) (cty.Value, error) {
			list := args[0]
			if list.Type().ElementType() == cty.String && list.IsWhollyKnown() {
				return distinctStrings(list), nil
			}
			w, _ := e.weigh(list) // the budget keeps the error
			if err := e.spend(times(lengthOf(list), w.items+w.steps+w.text/bytesPerStep)); err != nil {
				return cty.NilVal, err
			}
			return stdlib.Distinct(list)
		},
	})
}

func distinctStrings(list cty.Value) cty.Value {
	seen := map[cty.Value]bool{}
	var kept []cty.Value
	for _, item := range list.Elements() {
		if !seen[item] {
			kept = append(kept, item)
		}
		seen[item] = true
	}
	return listOf(cty.String, kept)
}

func (e *evaluator) guardProduct(args []cty.Value, weights []weight) error {
	rows := 1
	for _, arg := range args {
		rows = times(rows, lengthOf(arg))
	}
	if err := e.expect(weight{items: times(rows, len(args)+1)}); err != nil {
		return err
	}
	// Each item of an argument is in an equal share of the rows.
	var product weight
	for i, arg := range args {
		repeats := rows / max(lengthOf(arg), 1)
		product.items += times(repeats, weights[i].items-1)
		product.text += times(repeats, weights[i].text)
	}
	if err := e.expect(product); err != nil {
		return err
	}
	if slices.ContainsFunc(args, func(arg cty.Value) bool { return arg.Type().IsSetType() }) {
		_ = e.spend(stepsToSort(rows, false)) // the product is a set too
	}
	return e.guardCollecting(args, weights)
}

// lengthOf returns the number of v's elements, which is zero for a value that has none.
func lengthOf(v cty.Value) int {
	if !hasElements(v) {
		return 0
	}
	return v.LengthInt()
}

// lengthFunc also takes the strings and objects that cty's own does not.
var lengthFunc = function.New(&function.Spec{
	Params: []function.Parameter{{Name: "value", Type: cty.DynamicPseudoType}},
	Type:   function.StaticReturnType(cty.Number),
	Impl: func(args []cty.Value, _ cty.Type) (cty.Value, error) {
		switch t := args[0].Type(); {
		case t == cty.String:
			return strlenFunc.Call(args)
		case t.IsObjectType():
			return cty.NumberIntVal(int64(len(t.AttributeTypes()))), nil
		}
		return stdlib.Length(args[0])
	},
})

// coalesceFunc passes over "" as well as null, as Terraform's does and cty's does not. It gives "" if there is nothing else.
var coalesceFunc = delegate(stdlib.CoalesceFunc, func(args []cty.Value) (cty.Value, error) {
	withoutEmpty := slices.Clone(args)
	for i, arg := range args {
		if isKnown(arg, cty.String) && arg.AsString() == "" {
			withoutEmpty[i] = cty.NullVal(cty.String)
		}
	}
	if result, err := stdlib.Coalesce(withoutEmpty...); err == nil {
		return result, nil
	}
	return stdlib.Coalesce(args...)
})
