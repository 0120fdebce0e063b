package ordered

import (
	"errors"
	"runtime"
	"testing"
)

func TestFinishesInOrderAndStopsAtTheFirstError(t *testing.T) {
	stop, finished := errors.New("stop"), 0
	err := Each(t.Context(), 1000, func(i int, square *int) error {
		runtime.Gosched()
		if *square = i * i; i >= 900 {
			return stop
		}
		return nil
	}, func(i int, square *int) error {
		if i != finished || *square != i*i {
			t.Errorf("call %d has %d and %d", finished, i, *square)
		}
		finished++
		return nil
	})
	if !errors.Is(err, stop) || finished != 900 {
		t.Errorf("got %v after %d", err, finished)
	}
}
