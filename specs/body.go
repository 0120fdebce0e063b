package specs

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/suggest"
)

// A body reads one instance of a block. There is no separate schema: what the
// decoder asks for is what the block may hold, and finish reports the rest.
type body struct {
	Block
	l      *loader
	syntax *hclsyntax.Block
	parent *body
	each   *cty.Value
	key    string // under for_each

	values      map[string]cty.Value
	asked       map[string]bool // attributes
	askedBlocks map[string]bool
	wrong       map[string]bool
	gaps        []string
	// incomplete is set if some nested blocks could not be read.
	incomplete bool
}

func (l *loader) newBody(block *hclsyntax.Block, parent *body) *body {
	b := &body{
		Block: Block{Type: block.Type, Pos: posOf(block.TypeRange)}, l: l, syntax: block, parent: parent,
		values: map[string]cty.Value{}, asked: map[string]bool{}, askedBlocks: map[string]bool{}, wrong: map[string]bool{},
	}
	if len(block.Labels) > 0 {
		b.Name = block.Labels[0]
	}
	if parent != nil {
		b.each = parent.each
	}
	return b
}

func (b *body) value(name string) cty.Value {
	b.asked[name] = true
	attr := b.syntax.Body.Attributes[name]
	if attr == nil {
		return cty.NullVal(cty.DynamicPseudoType)
	}
	if _, ok := b.values[name]; !ok {
		b.values[name] = b.l.eval(attr.Expr, b.each)
	}
	return b.values[name]
}

// isNull reports whether an attribute is absent or null, which mean the same.
func (b *body) isNull(name string) bool { return b.value(name).IsNull() }

func (b *body) has(name string) bool { return !b.isNull(name) }

// A converter turns a known value into a part of the model, or says what is wrong with it.
type converter[T any] func(cty.Value) (T, error)

// lookup returns an attribute, and whether it is there and right.
func lookup[T any](b *body, name string, convert converter[T]) (result T, ok bool) {
	v := b.value(name)
	if v.IsNull() || !v.IsWhollyKnown() {
		return result, false
	}
	result, err := convertAt(b, name, v, convert)
	if err != nil {
		b.fail(name, "%v", err)
	}
	return result, err == nil
}

// A doubt is what a converter returns, with a result that can be used, if the value is probably a mistake.
type doubt struct{ error }

// convertAt converts the value of an attribute, or an item of it. The converter gets a number like 1.10 as that text, if it takes text.
func convertAt[T any](b *body, name string, v cty.Value, convert converter[T]) (T, error) {
	spelled, changed := b.l.evaluator.spellings.spell(v)
	result, err := convert(spelled)
	if err != nil && changed {
		result, err = convert(v)
	}
	if d, ok := errors.AsType[doubt](err); ok {
		b.l.warn(b.rangeOf(name), "%s: %v", name, d)
		return result, nil
	}
	return result, err
}

// is reports whether an attribute is a given word, in any case.
func (b *body) is(name, word string) bool {
	return strings.EqualFold(strings.TrimSpace(knownText(b.value(name))), word)
}

// get returns an attribute, or the fallback.
func get[T any](b *body, name string, convert converter[T], fallback T) T {
	if result, ok := lookup(b, name, convert); ok {
		return result
	}
	return fallback
}

// optional returns an attribute, or nil.
func optional[T any](b *body, name string, convert converter[T]) *T {
	if result, ok := lookup(b, name, convert); ok {
		return &result
	}
	return nil
}

// need returns an attribute that the block must have.
func need[T any](b *body, name string, convert converter[T]) T {
	if b.isNull(name) {
		b.lacks("needs %s", name)
	}
	result, _ := lookup(b, name, convert)
	return result
}

// list returns an attribute's items, and reports each wrong one by itself.
func list[T any](b *body, name string, convert converter[T]) []T {
	v := b.value(name)
	if v.IsNull() || !v.IsKnown() {
		return nil
	}
	if t := v.Type(); !t.IsTupleType() && !t.IsListType() && !t.IsSetType() {
		b.fail(name, "want a list in [ ], not %s", t.FriendlyName())
		return nil
	}
	var items []T
	for i, item := range v.AsValueSlice() {
		if !item.IsWhollyKnown() {
			continue
		}
		result, err := convertAt(b, name, item, convert)
		if err == nil {
			items = append(items, result)
			continue
		}
		at := b.rangeOf(name)
		if written, ok := b.syntax.Body.Attributes[name].Expr.(*hclsyntax.TupleConsExpr); ok {
			at = written.Exprs[i].Range()
		}
		b.wrong[name] = true
		b.l.fail(at, "%s: %v", name, err)
	}
	return items
}

// strings reads optional attributes into the places that it is given by name.
func (b *body) strings(places map[string]*string) {
	for name, place := range places {
		*place, _ = lookup(b, name, asString)
	}
}

// labelling is what a nested block's label is.
type labelling int

const (
	unlabelled labelling = iota
	named                // a name that no sibling has
	labelled             // any text
)

// children returns the instances of the nested blocks of the given types, in order.
func (b *body) children(labels labelling, types ...string) []*body {
	for _, t := range types {
		b.askedBlocks[t] = true
	}
	var all []*body
	seen := map[string]Pos{}
	for _, block := range b.syntax.Body.Blocks {
		if !slices.Contains(types, block.Type) {
			continue
		}
		if !b.l.checkLabels(block, min(int(labels), 1)) {
			b.incomplete = true
			continue
		}
		instances, known := b.l.expand(block, b)
		b.incomplete = b.incomplete || !known
		all = append(all, instances...)
		if labels != named {
			continue
		}
		b.l.checkName(block)
		for _, child := range instances {
			if first, ok := seen[child.Name]; ok {
				child.failBlock("%s %q exists already, at %s", child.Type, child.Name, first)
			}
			seen[child.Name] = child.Pos
		}
	}
	return all
}

// readOptional reads the nested block of a type, if there is one.
func (b *body) readOptional(blockType string, decode func(*body)) {
	for i, child := range b.children(unlabelled, blockType) {
		if i > 0 {
			child.failBlock("a %s has one %s block", b.Type, blockType)
		}
		child.read(decode)
	}
}

// readAll reads the nested blocks of a type.
func readAll[T any](b *body, labels labelling, blockType string, decode func(*body) T) []T {
	var all []T
	for _, child := range b.children(labels, blockType) {
		child.read(func(child *body) { all = append(all, decode(child)) })
	}
	return all
}

func (b *body) read(decode func(*body)) {
	decode(b)
	b.finish()
}

func (b *body) rangeOf(name string) hcl.Range {
	if attr := b.syntax.Body.Attributes[name]; attr != nil {
		return attr.Expr.Range()
	}
	return b.syntax.DefRange()
}

func (b *body) fail(name, format string, args ...any) {
	b.wrong[name] = true
	b.l.fail(b.rangeOf(name), "%s: %s", name, fmt.Sprintf(format, args...))
}

// failed reports whether an attribute has an error, so that checks which build on it can keep quiet.
func (b *body) failed(name string) bool { return b.wrong[name] || !b.value(name).IsWhollyKnown() }

// mayBeMisspelt reports whether an attribute is absent but one with nearly its name is there.
func (b *body) mayBeMisspelt(name string) bool {
	return b.isNull(name) && suggest.Closest(name, slices.Collect(maps.Keys(b.syntax.Body.Attributes))) != ""
}

func (b *body) failBlock(format string, args ...any) { b.l.fail(b.syntax.DefRange(), format, args...) }

// lacks reports something missing, unless a misspelt name turns out to explain it.
func (b *body) lacks(format string, args ...any) {
	b.gaps = append(b.gaps, fmt.Sprintf(format, args...))
}

// atMostOne refuses attributes that rule each other out, and reports whether any is there.
func (b *body) atMostOne(names ...string) bool {
	given := slices.DeleteFunc(slices.Clone(names), b.isNull)
	if len(given) > 1 {
		b.fail(given[1], "cannot be used with %s", given[0])
	}
	return len(given) > 0
}

// exactlyOne is atMostOne where one is needed.
func (b *body) exactlyOne(names ...string) {
	if !b.atMostOne(names...) {
		b.lacks("needs %s", strings.Join(names, " or "))
	}
}

// onlyWith refuses attributes that mean nothing unless a condition holds.
func (b *body) onlyWith(holds bool, condition string, names ...string) {
	for _, name := range names {
		if b.has(name) && !holds {
			b.fail(name, "applies only with %s", condition)
		}
	}
}

func (b *body) finish() {
	known := slices.Concat(slices.Collect(maps.Keys(b.asked)), slices.Collect(maps.Keys(b.askedBlocks)))
	unknown := func(at hcl.Range, what, name string) {
		switch {
		case b.askedBlocks[name]:
			b.l.fail(at, "%s is a block: write it without =", name)
		case b.asked[name]:
			b.l.fail(at, "%s is an argument: write %[1]s = ...", name)
		default:
			b.l.fail(at, "unknown %s %q in %s%s", what, name, b.Type, suggest.Hint(name, known))
		}
		b.incomplete = b.incomplete || suggest.Closest(name, known) != ""
	}
	for name, attr := range b.syntax.Body.Attributes {
		if !b.asked[name] {
			unknown(attr.NameRange, "argument", name)
		}
	}
	for _, block := range b.syntax.Body.Blocks {
		if !b.askedBlocks[block.Type] {
			unknown(block.TypeRange, "block", block.Type)
		}
	}
	b.reportGaps()
}

func (b *body) reportGaps() {
	for _, gap := range b.gaps {
		if !b.incomplete {
			b.failBlock("this %s %s", b.Type, gap)
		}
	}
	b.gaps = nil
}
