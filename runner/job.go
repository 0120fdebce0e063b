package runner

import (
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"sync"

	"github.com/bootproof/bootproof/runner/internal/console"
)

// A Job is one run of a test. What is written to it goes to the test's log. Machines that have it in
// their [Options] tell it what they did, from which it makes the result's boots and a failure's bundle.
type Job struct {
	log  io.Writer
	opts *RunOptions
	// pool has the places for machines, and weight is what one of this test's takes.
	pool   *pool
	weight int64

	boots []Observed
	// tape is that of the last machine, and closers release what that refers to.
	tape    *tape
	closers []func() error
}

func (j *Job) Write(p []byte) (int, error) { return j.log.Write(p) }

// aside returns a job for other work of the same test. It takes a nil job too.
func (j *Job) aside(log io.Writer) *Job {
	if j == nil {
		return &Job{log: log, opts: &RunOptions{}}
	}
	return &Job{log: log, opts: j.opts, pool: j.pool, weight: j.weight}
}

// adopt makes a job's failure this one's.
func (j *Job) adopt(other *Job) {
	j.tape, j.boots, j.closers = other.tape, append(j.boots, other.boots...), append(j.closers, other.closers...)
}

func (j *Job) progress(step string) {
	if j.opts.Progress != nil {
		j.opts.Progress(step)
	}
}

// spread calls work until it returns false: here, and in whatever places other tests leave free.
func (j *Job) spread(ctx context.Context, work func() bool) {
	waiting, stop := context.WithCancel(ctx)
	var others sync.WaitGroup
	for range j.pool.size/j.weight - 1 {
		others.Go(func() {
			for more := true; more && j.pool.Acquire(waiting, j.weight) == nil; j.pool.Release(j.weight) {
				more = work()
			}
		})
	}
	for work() {
	}
	stop()
	others.Wait()
}

// The methods from here on take a nil job too.

func (j *Job) detailed() bool { return j != nil && j.opts.Detail }

func (j *Job) addBoot(seen Observed, events []console.Event) {
	if j.detailed() {
		seen.addConsole(events)
	}
	if j != nil {
		j.boots = append(j.boots, seen)
	}
}

// Defer puts off a release until a bundle can no longer need what it frees. With a nil job, that is now.
func (j *Job) Defer(release func() error) error {
	if j == nil {
		return release()
	}
	j.closers = append(j.closers, release)
	return nil
}

func (j *Job) end() (err error) {
	for _, release := range j.closers {
		err = errors.Join(err, release())
	}
	j.closers = nil
	return err
}

// newTape is for a new machine, which is all that a replay needs from then on.
func (j *Job) newTape(secrets []string) *tape {
	if j == nil {
		return nil
	}
	if j.tape != nil {
		_ = j.end() // the machine before has been closed, and has said what went wrong with it
		secrets = slices.Concat(j.tape.secrets, secrets)
	}
	j.tape = &tape{files: map[string]lazyFile{}, secrets: secrets}
	return j.tape
}

// continueTape is newTape for a machine that goes on from another.
func (j *Job) continueTape(from *tape) *tape {
	t := j.newTape(from.secrets)
	if t != nil {
		t.contents, t.files = from.contents, maps.Clone(from.files)
		t.Steps = slices.Clone(t.Steps)
	}
	return t
}
