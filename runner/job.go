package runner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/runner/internal/lab"
	"github.com/bootproof/bootproof/runner/internal/replay"
)

// A Job is one run of a test. What is written to it goes to the test's log.
//
// Any number of machines can have it in their [Options], each on a goroutine of its own.
// They tell it what they did, from which it makes the result's boots and a failure's bundle.
type Job struct {
	name    string
	start   time.Time
	log     io.Writer
	logFile *os.File // nil if no log is kept
	opts    *RunOptions

	// pool has the places for machines, and weight is what one of this test's takes.
	pool   *pool
	weight int64

	lab    *lab.Lab
	packer replay.Packer
	// deferred is closed once the bundle has been written.
	deferred vm.Store

	mu          sync.Mutex
	boots       []Observed
	machineLogs []*machineLog
}

func newJob(opts *RunOptions, p *pool, weight int64) *Job {
	j := &Job{log: io.Discard, opts: opts, pool: p, weight: weight}
	j.lab = lab.New(lab.Options{Record: true, Folders: opts.Failures != "", Detail: opts.Detail, Seen: j.addBoot})
	j.lab.Updates = updatesOf(opts)
	j.packer.Lab = j.lab
	return j
}

// StartJob is for a test that something other than [Run] runs, such as go test. [Job.Finish] ends it.
func StartJob(name string, opts RunOptions) (*Job, error) {
	j := newJob(&opts, newPool(1, 1, 0), 1)
	if err := j.begin(name); err != nil {
		return nil, err
	}
	return j, nil
}

func (j *Job) begin(name string) (err error) {
	j.name, j.start = name, time.Now()
	if j.opts.Logs == "" {
		return nil
	}
	j.logFile, err = createLog(j.opts.Logs, name+".log", j.opts.Warn)
	j.log = j.logFile
	return err
}

// Finish ends a job from [StartJob] whose machines are closed.
// It completes a result as [Test.Run] gives it, and leaves the bundle of a failure.
func (j *Job) Finish(ctx context.Context, result Result) (Result, error) {
	machineLogs, logErr := j.closeMachineLogs()
	result.Name, result.Boots, result.MachineLogs = j.name, j.boots, machineLogs
	result.Duration = cmp.Or(result.Duration, Seconds(time.Since(j.start)))
	if j.logFile != nil {
		result.Log = j.logFile.Name()
	}
	j.maskSecrets(&result)
	if j.opts.Failures != "" {
		// The verdict stands with or without them.
		if err := j.replacePictures(&result); err != nil && j.opts.Warn != nil {
			j.opts.Warn(fmt.Sprintf("there are no pictures of %s: %v", j.name, err))
		}
		if err := j.replaceBundle(ctx, &result); err != nil && ctx.Err() == nil && j.opts.Warn != nil {
			j.opts.Warn(fmt.Sprintf("there is no bundle of %s: %v", j.name, err))
		}
	}
	return result, errors.Join(logErr, j.end(), j.closeLog())
}

func (j *Job) end() error { return errors.Join(j.lab.Close(), j.deferred.Close()) }

func (j *Job) closeLog() error {
	_, err := j.closeMachineLogs()
	if j.logFile == nil {
		return err
	}
	return errors.Join(err, j.logFile.Close())
}

func (j *Job) Write(p []byte) (int, error) { return j.log.Write(p) }

// Defer puts off a release until a bundle can no longer need what it frees. With a nil job, that is now.
func (j *Job) Defer(release func() error) error {
	if j == nil {
		return release()
	}
	j.deferred.OnClose(release)
	return nil
}

// KeepFolders copies what a bundle would take from the folders of the job's guests.
// Temporary files go where env says. It does nothing with a nil job.
//
// Deprecated: Remove such folders through [Job.Defer], and they need no copy.
func (j *Job) KeepFolders(env []string) {
	if j != nil {
		j.packer.CopyFolders(host.New(env), &j.deferred)
	}
}

func (j *Job) addBoot(report lab.Report) {
	seen := observedOf(report)
	if j.opts.Detail {
		seen.addDetail(report)
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	at := len(j.boots)
	if report.Machine != "" {
		// The boots of several machines do not end in the order in which they began.
		seen.Machine, seen.Start = report.Machine, Seconds(report.Began.Sub(j.start))
		if later := slices.IndexFunc(j.boots, func(o Observed) bool { return o.Start > seen.Start }); later >= 0 {
			at = later
		}
	}
	j.boots = slices.Insert(j.boots, at, seen)
}

// child returns a job for other work of the same test, which has no result of its own. j may be nil.
func (j *Job) child(log io.Writer) *Job {
	child := newJob(&RunOptions{}, newPool(1, 1, 0), 1)
	if j != nil {
		child = newJob(j.opts, j.pool, j.weight)
		child.name = j.name
	}
	child.log = log
	return child
}

// adopt makes a child's boots and failure this job's. j may be nil.
func (j *Job) adopt(child *Job) error {
	if j != nil {
		j.lab.Adopt(child.lab)
		j.mu.Lock()
		j.boots = append(j.boots, child.boots...)
		j.mu.Unlock()
	}
	return j.Defer(child.end)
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
