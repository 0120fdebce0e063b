package specs

import (
	"fmt"
	"math/bits"

	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/limits"
)

// What things cost, where a step is about the time that one part of an expression takes.
const (
	bytesPerStep     = 256 // of text that is copied or compared
	scannedPerStep   = 16  // bytes that a function takes apart
	pairsPerStep     = 32  // of types that cty compares, each with each, to find one for a list
	bitsPerStep      = 16  // of a number that may be printed
	stepsPerKey      = 2   // of a map, whose keys are sorted for each walk
	stepsPerError    = 20
	stepsPerBlock    = 20
	stepsPerFileName = 5
)

// maxExponent is the binary exponent of a number with the most digits and the greatest decimal exponent.
const maxExponent = 2 * limits.Digits * 10 / 3

// A budget counts the work of a spec's expressions. It uses no clock, so every host refuses the same specs.
// Once a limit is passed, every expression is unknown at once, and neither try() nor a loop can carry on.
type budget struct {
	steps, text int
	// excess is the first limit that was passed.
	excess error
}

var (
	errSteps    = fmt.Errorf("the spec's expressions are over the limit of %d steps", limits.Steps)
	errAllText  = fmt.Errorf("the spec's expressions are over the limit of %s of text in all", bytesize.Format(limits.AllText))
	errItems    = fmt.Errorf("the value is over the limit of %d items", limits.Items)
	errLongText = fmt.Errorf("the value is over the limit of %s of text", bytesize.Format(limits.ValueText))
	errDeep     = fmt.Errorf("the value is over the limit of %d nested lists and maps", limits.Depth)
)

// refuse ends all evaluation, if err is not nil. It returns the reason for which that has ended, if it has.
func (b *budget) refuse(err error) error {
	if b.excess == nil {
		b.excess = err
	}
	return b.excess
}

// isSpent reports whether a limit has been passed.
func (b *budget) isSpent() bool { return b.excess != nil }

func (b *budget) spend(steps int) error {
	b.steps += min(steps, limits.Steps+1)
	if b.steps > limits.Steps {
		return b.refuse(errSteps)
	}
	return b.excess
}

// spendOnText counts text that is made, which may stay in memory.
func (b *budget) spendOnText(bytes int) error {
	b.text += bytes
	if b.text > limits.AllText {
		return b.refuse(errAllText)
	}
	return b.excess
}

// A weight is the size of a value as if nothing in it were shared.
type weight struct {
	items, text int
	// steps is what it costs beyond a visit to each item: to sort its keys and to print its numbers.
	steps int
	// pairs is the sum of the squares of the lengths of its tuples and objects.
	pairs int
}

// expect refuses a result before it is made.
func (b *budget) expect(w weight) error {
	switch {
	case w.items > limits.Items:
		return b.refuse(errItems)
	case w.text > limits.ValueText:
		return b.refuse(errLongText)
	}
	return b.excess
}

// weigh pays for a walk over all of a value, and refuses one that is too large.
func (b *budget) weigh(v cty.Value) (w weight, err error) {
	if err := b.add(&w, v, 0); err != nil {
		return w, err
	}
	return w, b.spend(w.items + w.steps + w.text/bytesPerStep)
}

func (b *budget) add(w *weight, v cty.Value, depth int) error {
	w.items++
	switch {
	case depth > limits.Depth:
		return b.refuse(errDeep)
	case isKnown(v, cty.String):
		w.text += len(v.AsString())
	case isKnown(v, cty.Number):
		number := v.AsBigFloat()
		exponent := number.MantExp(nil)
		if exponent > maxExponent || exponent < -maxExponent {
			return b.refuse(errLongNumber)
		}
		w.steps += exponent*exponent/maxExponent + int(number.MinPrec())/bitsPerStep
	case hasElements(v):
		if err := b.spendOnOrder(v); err != nil {
			return err
		}
		if !v.Type().IsCollectionType() {
			w.pairs += v.LengthInt() * v.LengthInt()
		}
		keyed := hasKeys(v)
		for key, element := range v.Elements() {
			if keyed {
				w.text += len(key.AsString())
				w.steps += stepsPerKey
			}
			if err := b.add(w, element, depth+1); err != nil {
				return err
			}
		}
	}
	return b.expect(*w)
}

// spendOnOrder pays for a walk over a set, which cty sorts each time. Other values cost nothing here.
func (b *budget) spendOnOrder(v cty.Value) error {
	if !v.Type().IsSetType() {
		return b.excess
	}
	return b.spend(stepsToSort(lengthOf(v), v.Type().ElementType().IsPrimitiveType()))
}

// stepsToSort is the cost of sorting a set. Items that are lists or maps are compared by printing them.
func stepsToSort(items int, arePrimitive bool) int {
	const stepsToCompareByPrinting = 8
	comparisons := times(items, bits.Len(uint(items)))
	if arePrimitive {
		return comparisons
	}
	return times(comparisons, stepsToCompareByPrinting)
}

// times multiplies two counts, and stops at a product that is past every limit.
func times(a, b int) int {
	const most = 1 << 40
	if a > 0 && b > most/a {
		return most
	}
	return a * b
}
