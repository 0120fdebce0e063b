// Package runner boots a spec's machines in QEMU and judges what they do.
//
// [Run] runs tests, which [SpecTest] makes from test blocks. A [VM] is the same
// machinery a step at a time. A boot passes only on what was seen of the guest,
// and the first sign of a known fault fails it at once. A failure leaves a [Bundle].
package runner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/runner/internal/lab"
)

// A Test is something that can pass or fail.
type Test struct {
	Name string
	// Machines is how many it has at once. Zero means one.
	Machines int
	// Memory and CPUs are what they take together. Zero means what so many have by default.
	Memory int64
	CPUs   int
	// Run gives its machines the job, as their log and in their Options. It need fill in only the result's
	// File, Line, Failure and Skipped. A failure is a result; an error means that it could not run.
	Run func(ctx context.Context, job *Job) (Result, error)
}

// RunOptions say how to run tests. The zero value runs each once, as many at a time as fit, and keeps nothing.
type RunOptions struct {
	// Logs is the folder for serial logs, and Failures that for bundles. Empty means none.
	Logs, Failures string
	// Jobs is how many machines run at once. Zero means what cores and memory allow.
	Jobs int
	// Count is how often each test runs. Zero means once.
	Count int
	// Shard is this run's part of each sweep. The caller chooses among the tests.
	Shard Shard
	// Detail has each boot keep what a report shows: its phases, drives and console.
	Detail bool
	// Started and Finished, unless nil, follow the tests. Calls never overlap.
	Started  func(name string)
	Finished func(Result)
	// Progress hears of the steps of a long test, and Warn of a bundle that could not be made. Either may be nil, and any goroutine may call them.
	Progress, Warn func(message string)
	// Update has a step whose reference picture is missing, or differs from the screen at rest, write it. Its result says so.
	Update bool

	updates *lab.Updates
}

// Run runs tests and returns their results in the same order. A name that
// repeats gets #2, #3 and so on. An error stops the tests that are left, and
// comes with the results of those that finished.
func Run(ctx context.Context, tests []Test, opts RunOptions) ([]Result, error) {
	var callbacks sync.Mutex
	results := make([]Result, len(tests)*max(opts.Count, 1))
	runs, places := map[string]int{}, newPool(opts.Jobs, runtime.GOMAXPROCS(0), host.New(nil).Memory())
	group, running := errgroup.WithContext(ctx)
	for i := range results {
		test := tests[i%len(tests)]
		if runs[test.Name]++; runs[test.Name] > 1 {
			test.Name = fmt.Sprintf("%s#%d", test.Name, runs[test.Name])
		}
		job := newJob(&opts, places, places.weigh(test))
		if places.Acquire(running, job.weight) != nil {
			break
		}
		notify(&callbacks, opts.Started, test.Name)
		group.Go(func() error {
			result, err := job.run(running, test)
			if err == nil { // otherwise no one is to take its place
				results[i] = result
				notify(&callbacks, opts.Finished, result)
				places.Release(job.weight)
			}
			return err
		})
	}
	err := cmp.Or(group.Wait(), ctx.Err())
	return slices.DeleteFunc(results, func(r Result) bool { return r.Name == "" }), err
}

func notify[T string | Result](mu *sync.Mutex, callback func(T), value T) {
	if callback != nil {
		mu.Lock()
		defer mu.Unlock()
		callback(value)
	}
}

func (j *Job) run(ctx context.Context, test Test) (Result, error) {
	if err := j.begin(test.Name); err != nil {
		return Result{}, err
	}
	result, err := test.Run(ctx, j)
	if err != nil {
		return result, errors.Join(err, j.end(), j.closeLog())
	}
	return j.Finish(ctx, result)
}
