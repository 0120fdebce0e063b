// Package runner boots a spec's machines in QEMU and judges what they do.
//
// [Run] runs tests, which [SpecTest] makes from test blocks. A [VM] is the same
// machinery a step at a time. A boot passes only on what was seen of the guest,
// and the first sign of a known fault fails it at once.
package runner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

// A Test is something that can pass or fail.
type Test struct {
	Name string
	// Run writes serial output to log. It need not fill in the result's Name,
	// Duration or Log. A failure is a result; an error means that it could not run.
	Run func(ctx context.Context, log io.Writer) (Result, error)
}

// RunOptions say how to run tests. The zero value runs each once, one to a core, and keeps no logs.
type RunOptions struct {
	// Logs is the folder for serial logs. Empty means none.
	Logs string
	// Jobs is how many tests run at once. Zero means one for each core.
	Jobs int
	// Count is how often each test runs. Zero means once.
	Count int
	// Started and Finished, unless nil, follow the tests. Calls never overlap.
	Started  func(name string)
	Finished func(Result)
}

// Run runs tests and returns their results in the same order. A name that
// repeats gets #2, #3 and so on. An error stops the tests that are left, and
// comes with the results of those that finished.
func Run(ctx context.Context, tests []Test, opts RunOptions) ([]Result, error) {
	var callbacks sync.Mutex
	results := make([]Result, len(tests)*max(opts.Count, 1))
	runs := map[string]int{}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(cmp.Or(opts.Jobs, runtime.GOMAXPROCS(0)))
	for i := range results {
		test := tests[i%len(tests)]
		if runs[test.Name]++; runs[test.Name] > 1 {
			test.Name = fmt.Sprintf("%s#%d", test.Name, runs[test.Name])
		}
		group.Go(func() error {
			if ctx.Err() != nil {
				return ctx.Err()
			}
			notify(&callbacks, opts.Started, test.Name)
			result, err := runLogged(ctx, test, opts.Logs)
			if err == nil {
				results[i] = result
				notify(&callbacks, opts.Finished, result)
			}
			return err
		})
	}
	err := group.Wait()
	return slices.DeleteFunc(results, func(r Result) bool { return r.Name == "" }), err
}

func notify[T string | Result](mu *sync.Mutex, callback func(T), value T) {
	if callback != nil {
		mu.Lock()
		defer mu.Unlock()
		callback(value)
	}
}

func runLogged(ctx context.Context, test Test, logs string) (result Result, err error) {
	log, path := io.Discard, ""
	if logs != "" {
		if err := os.MkdirAll(logs, 0o777); err != nil {
			return result, err
		}
		path = filepath.Join(logs, test.Name+".log")
		f, createErr := os.Create(path)
		if createErr != nil {
			return result, createErr
		}
		defer func() { err = errors.Join(err, f.Close()) }()
		log = f
	}
	start := time.Now()
	result, err = test.Run(ctx, log)
	result.Name, result.Duration, result.Log = test.Name, Seconds(time.Since(start)), path
	return result, err
}
