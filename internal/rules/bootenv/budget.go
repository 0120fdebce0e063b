package bootenv

import (
	"fmt"
	"iter"
	"reflect"
	"sync/atomic"
	"time"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/limits"
)

// The limits on rendering one BootEnv for one machine. docs/netboot.md lists them.
const (
	// maxSteps counts passes through loops, and templates that are included.
	maxSteps = 2_000_000
	// maxNesting counts the templates that are running, and the blocks that nest in them.
	maxNesting = 10_000
	// maxActions is for one template. It bounds how deep the parser can recurse.
	maxActions = 100_000
	// maxValue is the size of a value, and of the arguments of one call together.
	maxValue = limits.Text
	// maxMade is the size of all results of functions, most of which are soon dropped.
	maxMade = bytesize.GiB
	// maxKept is the size of all output, and of all that is put in dicts.
	maxKept = limits.InMemory
	// maxTime is for what the others miss, such as a function that takes quadratic time.
	maxTime = 20 * time.Second
	// itemSize is what each item of a list or a map counts, beside its text.
	itemSize = 16
)

// A limitError says which limit a template has passed.
type limitError string

func (e limitError) Error() string { return string(e) }

var (
	errSteps   = limitError(fmt.Sprintf("it is over the limit of %d passes through loops and included templates", maxSteps))
	errNesting = limitError(fmt.Sprintf("templates include each other without end, or nest over the limit of %d levels", maxNesting))
	errValue   = limitError("a value is over the limit of " + bytesize.Format(maxValue))
	errDepth   = limitError(fmt.Sprintf("a value contains itself, or nests over the limit of %d levels", limits.Depth))
	errMade    = limitError("the results of functions together are over the limit of " + bytesize.Format(maxMade))
	errKept    = limitError("the output and the dicts together are over the limit of " + bytesize.Format(maxKept))
	errTime    = limitError(fmt.Sprintf("rendering is over the limit of %s", maxTime))
)

// A budget has what templates have used so far.
type budget struct {
	steps, nesting int
	made, kept     int
	// running is the name of the file's template. It and expired are all that two goroutines share.
	running atomic.Value
	expired atomic.Bool
}

// check returns an error once any limit on totals has been passed.
func (b *budget) check() error {
	switch {
	case b.expired.Load():
		return errTime
	case b.steps > maxSteps:
		return errSteps
	case b.nesting > maxNesting:
		return errNesting
	case b.made > maxMade:
		return errMade
	case b.kept > maxKept:
		return errKept
	}
	return nil
}

func (b *budget) addMade(size int) error {
	b.made += size
	return b.check()
}

func (b *budget) addKept(size int) error {
	b.kept += size
	return b.check()
}

// addCopyOf counts a value that is about to be copied.
func (b *budget) addCopyOf(v Value) error {
	size, err := measure(reflect.ValueOf(v))
	if err != nil {
		return err
	}
	return b.addMade(size.bytes)
}

// within runs work, and gives up on it when a channel fires. A function cannot be interrupted, so
// work then goes on until its present call returns, and nothing that it touches may be used again.
func (b *budget) within(timeout <-chan time.Time, work func()) error {
	done := make(chan struct{})
	go func() {
		defer close(done)
		work()
	}()
	select {
	case <-done:
		return nil
	case <-timeout:
		b.expired.Store(true)
		if name, ok := b.running.Load().(string); ok {
			return fmt.Errorf("template %q: %w", name, errTime)
		}
		return errTime
	}
}

// A size is that of values as if they were written out, so a part that they share counts each time.
type size struct{ bytes, items int }

// measure returns the size of values together. It stops with an error once they are too large or too deep.
func measure(values ...reflect.Value) (size, error) {
	var s size
	for _, v := range values {
		if err := s.add(v, 0); err != nil {
			return s, err
		}
	}
	return s, nil
}

func (s *size) add(v reflect.Value, depth int) error {
	for v.Kind() == reflect.Interface || v.Kind() == reflect.Pointer {
		v = v.Elem()
	}
	s.items++
	if v.Kind() == reflect.String {
		s.bytes += v.Len()
	}
	if s.bytes > maxValue {
		return errValue
	}
	if depth > limits.Depth {
		return errDepth
	}
	for part := range partsOf(v) {
		s.bytes += itemSize
		if err := s.add(part, depth+1); err != nil {
			return err
		}
	}
	return nil
}

// partsOf yields the items of a list, the keys and values of a map, or the fields of a struct that a template can reach.
func partsOf(v reflect.Value) iter.Seq[reflect.Value] {
	return func(yield func(reflect.Value) bool) {
		switch v.Kind() {
		case reflect.Slice:
			for i := range v.Len() {
				if !yield(v.Index(i)) {
					return
				}
			}
		case reflect.Map:
			for key, item := range v.Seq2() {
				if !yield(key) || !yield(item) {
					return
				}
			}
		case reflect.Struct:
			for field, item := range v.Fields() {
				if field.IsExported() && !yield(item) {
					return
				}
			}
		default:
		}
	}
}
