package bootenv

import (
	"fmt"
	"maps"
	"math"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"text/template"
)

// guard returns the functions with checks on the size of their arguments and results, and with those of text/template that make text.
func (b *budget) guard(functions template.FuncMap) template.FuncMap {
	maps.Copy(functions, template.FuncMap{
		"print": fmt.Sprint, "printf": fmt.Sprintf, "println": fmt.Sprintln,
		"html": template.HTMLEscaper, "js": template.JSEscaper, "urlquery": template.URLQueryEscaper,
	})
	guarded := template.FuncMap{}
	for name, function := range functions {
		switch name {
		case "get", "hasKey", "unset": // they make nothing, and measuring the dict would make a loop over it quadratic
			guarded[name] = function
		case "set":
			guarded[name] = b.set
		case "merge", "mergeOverwrite", "mustMerge", "mustMergeOverwrite":
			guarded[name] = b.guardCalls(name, mergingCopies(reflect.ValueOf(function)))
		default:
			guarded[name] = b.guardCalls(name, reflect.ValueOf(function))
		}
	}
	return guarded
}

// set measures the value once it is in the dict, and so notices if it now contains itself. Only the dict's growth counts.
func (b *budget) set(dict Params, key string, v Value) (Params, error) {
	old, _ := measure(reflect.ValueOf(dict[key])) // if that is too large, nothing grows
	dict[key] = v
	size, err := measure(reflect.ValueOf(key), reflect.ValueOf(v))
	if err != nil {
		return nil, err
	}
	return dict, b.addKept(max(size.bytes-old.bytes, 0) + 2*itemSize)
}

// mergingCopies gives a function that merges dicts copies of its sources.
// If they shared a part with the destination, it might never return.
func mergingCopies(merge reflect.Value) reflect.Value {
	return reflect.MakeFunc(merge.Type(), func(args []reflect.Value) []reflect.Value {
		var copies []Params
		for _, source := range args[1].Interface().([]Params) {
			copies = append(copies, clone(source).(Params))
		}
		return merge.CallSlice([]reflect.Value{args[0], reflect.ValueOf(copies)})
	})
}

// guardCalls returns a function like the given one, which has an error as its second result.
func (b *budget) guardCalls(name string, function reflect.Value) Value {
	t := function.Type()
	errorType := reflect.TypeFor[error]()
	guardedType := reflect.FuncOf(slices.Collect(t.Ins()), []reflect.Type{t.Out(0), errorType}, t.IsVariadic())
	return reflect.MakeFunc(guardedType, func(args []reflect.Value) []reflect.Value {
		result, err := b.call(name, function, args)
		if err != nil {
			return []reflect.Value{reflect.Zero(t.Out(0)), reflect.ValueOf(&err).Elem()}
		}
		return []reflect.Value{result, reflect.Zero(errorType)}
	}).Interface()
}

func (b *budget) call(name string, function reflect.Value, args []reflect.Value) (result reflect.Value, err error) {
	if _, err := measure(args...); err != nil {
		return result, err
	}
	if forecast(name, args) > maxValue {
		return result, errValue
	}
	var results []reflect.Value
	if function.Type().IsVariadic() {
		results = function.CallSlice(args)
	} else {
		results = function.Call(args)
	}
	if len(results) > 1 && !results[1].IsNil() {
		return result, results[1].Interface().(error)
	}
	size, err := measure(results[0])
	if err != nil {
		return result, err
	}
	return results[0], b.addMade(size.bytes)
}

// forecast returns about how large the result of a function will be, if that can be many times its arguments, and otherwise zero.
func forecast(name string, args []reflect.Value) float64 {
	number := func(i int) float64 { return float64(args[i].Int()) }
	length := func(i int) float64 { return float64(args[i].Len()) }
	count := func(text int, part string) float64 { return float64(strings.Count(args[text].String(), part)) }
	switch name {
	case "repeat":
		return number(0) * length(1)
	case "randAlpha", "randNumeric", "randAlphaNum", "randAscii", "randBytes":
		return number(0)
	case "until":
		return math.Abs(number(0)) * itemSize
	case "untilStep":
		return countingSize(number(0), number(1), number(2))
	case "seq":
		return seqSize(args[0].Interface().([]int))
	case "indent", "nindent":
		return number(0) * (count(1, "\n") + 1)
	case "wrapWith":
		return min(count(2, " ")+length(2)/max(number(0), 1), length(2)) * length(1)
	case "replace":
		return count(2, args[0].String()) * length(1)
	case "split", "splitList":
		return count(1, args[0].String()) * itemSize
	case "splitn":
		return min(float64(uint64(args[1].Int())), count(2, args[0].String())) * itemSize // a negative number means all
	case "join":
		size, _ := measure(args[1])
		return float64(size.items) * length(0)
	case "regexFindAll", "mustRegexFindAll", "regexSplit", "mustRegexSplit":
		return matchesSize(args[0].String(), args[1].String(), "")
	case "regexReplaceAll", "mustRegexReplaceAll":
		return matchesSize(args[0].String(), args[1].String(), args[2].String()) + count(2, "$")*length(1)
	case "regexReplaceAllLiteral", "mustRegexReplaceAllLiteral":
		return matchesSize(args[0].String(), args[1].String(), args[2].String())
	case "printf":
		return formattedSize(args[0].String(), args[1])
	}
	return 0
}

// countingSize is that of the numbers from start to stop. It is endless if the step after the last might overflow.
func countingSize(start, stop, step float64) float64 {
	switch {
	case step == 0:
		return 0
	case math.Abs(stop)+math.Abs(step) >= math.MaxInt64/2:
		return math.Inf(1)
	}
	return (stop - start) / step * itemSize
}

func seqSize(args []int) float64 {
	if len(args) == 0 {
		return 0
	}
	start, stop, step := 1.0, float64(args[len(args)-1]), 1.0
	if len(args) > 1 {
		start = float64(args[0])
	}
	if len(args) > 2 {
		step = float64(args[1])
	}
	return math.Abs(countingSize(start, stop, step))
}

// matchesSize is that of the matches of a pattern, with a replacement for each.
func matchesSize(pattern, text, replacement string) float64 {
	each := itemSize + len(replacement)
	if (len(text)+1)*each <= maxValue {
		return 0 // however many there are
	}
	re, err := regexp.Compile(pattern)
	if err != nil {
		return 0 // the function reports it
	}
	return float64(len(re.FindAllStringIndex(text, maxValue/each+1)) * each)
}

var (
	verbFlags = regexp.MustCompile(`%[^a-zA-Z%]*`)
	digitRun  = regexp.MustCompile(`\d+`)
)

// formattedSize is what printf adds to its arguments: a width pads each item of a list, and an index can repeat an argument.
func formattedSize(format string, args reflect.Value) (total float64) {
	size, _ := measure(args)
	var widest, mostItems float64
	for arg := range partsOf(args) {
		own, _ := measure(arg)
		mostItems = max(mostItems, float64(own.items))
		if arg.Elem().CanInt() {
			widest = max(widest, math.Abs(float64(arg.Elem().Int())))
		}
	}
	for _, flags := range verbFlags.FindAllString(format, maxValue/itemSize) {
		width := float64(strings.Count(flags, "*")) * widest
		for _, digits := range digitRun.FindAllString(flags, -1) {
			number, _ := strconv.ParseFloat(digits, 64)
			width += number
		}
		total += itemSize + width*mostItems
		if strings.Contains(flags, "[") {
			total += float64(size.bytes)
		}
	}
	return total
}
