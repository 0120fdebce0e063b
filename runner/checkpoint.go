package runner

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"sync"

	"github.com/bootproof/bootproof/internal/suggest"
	"github.com/bootproof/bootproof/internal/textfile"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// A checkpoint is a machine that was saved as it ran.
type checkpoint struct {
	frozen
	// memory is mapped privately by each machine that goes on from here, and devices is the rest of QEMU's state.
	memory, devices *os.File
	session         *session
}

// Checkpoint saves the running machine under a name, with its memory, drives and console. It then runs on.
func (vm *VM) Checkpoint(ctx context.Context, name string) error {
	if err := vm.save(ctx, name); err != nil {
		return err
	}
	return vm.Restore(ctx, name)
}

// save leaves the machine off.
func (vm *VM) save(ctx context.Context, name string) (err error) {
	defer vm.tape.add(ctx, step{Save: name})(&err)
	if vm.process == nil {
		return errPowerOff
	}
	c := &checkpoint{memory: vm.ram(), session: vm.session}
	if c.devices, err = vm.scratch(tree.Bytes{}); err != nil {
		return err
	}
	if err := vm.process.Save(ctx, c.devices); errors.Is(ctx.Err(), context.Canceled) {
		return ctx.Err()
	} else if err != nil {
		return &Failure{Fault: QEMUFailed, Message: textfile.Printable("the machine cannot be saved: " + err.Error())}
	}
	vm.PowerOff()
	if c.frozen, err = vm.freeze(); err != nil {
		return err
	}
	vm.checkpoints[name], vm.resumed = c, c
	return vm.addMemory()
}

// Restore drops all that has happened since a checkpoint, and runs on from there.
func (vm *VM) Restore(ctx context.Context, name string) (err error) {
	defer vm.tape.add(ctx, step{Restore: name})(&err)
	c := vm.checkpoints[name]
	if c == nil {
		return fmt.Errorf("there is no checkpoint %q%s", name, suggest.Hint(name, slices.Collect(maps.Keys(vm.checkpoints))))
	}
	vm.endSession()
	if err := vm.thaw(c.frozen); err != nil {
		return err
	}
	vm.session = c.session.resumed(vm)
	return vm.start(ctx, c)
}

// Checkpoints hold the machines that tests of one spec have saved for others.
// The zero value is ready, and any goroutine may use it.
type Checkpoints struct {
	mu    sync.Mutex
	saved map[string]*savedTest
}

// A savedTest is the first run of a test that has a checkpoint.
type savedTest struct {
	done chan struct{} // closed once the rest is set
	vm   *VM           // nil if it could not be made
	err  error
}

// claim returns a test's entry, and whether it falls to the caller to fill it in.
func (c *Checkpoints) claim(t *specs.Test) (_ *savedTest, first bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.saved == nil {
		c.saved = map[string]*savedTest{}
	}
	if first = c.saved[t.Name] == nil; first {
		c.saved[t.Name] = &savedTest{done: make(chan struct{})}
	}
	return c.saved[t.Name], first
}

// fill takes over a VM.
func (s *savedTest) fill(vm *VM, err error) {
	if s.vm, s.err = vm, err; vm != nil {
		vm.endSession()
	}
	close(s.done)
}

// await runs a test unless that has been done, and returns once it has ended.
func (c *Checkpoints) await(ctx context.Context, t *specs.Test, log io.Writer, opts Options) (*savedTest, error) {
	s, first := c.claim(t)
	if first {
		opts.Job = opts.Job.aside(log)
		s.fill((&machineTest{Test: t, opts: opts, checkpoints: c}).run(ctx))
	}
	select {
	case <-s.done:
		return s, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Resume returns a machine that runs on from where a test with a checkpoint ended. If that test has not run, it does now.
// Its artifacts must be built. If it fails, the error is a [*Failure].
func (c *Checkpoints) Resume(ctx context.Context, t *specs.Test, log io.Writer, opts Options) (*VM, error) {
	s, err := c.await(ctx, t, log, opts)
	if err != nil {
		return nil, err
	}
	var from *tape
	if s.vm != nil {
		from = opts.Job.continueTape(s.vm.tape)
	}
	if failure, ok := errors.AsType[*Failure](s.err); ok {
		inherited := *failure
		inherited.Boot, inherited.Message = 0, fmt.Sprintf("%s, which was to save the machine, failed in boot %d: %s", t.Address(), failure.Boot, failure.Message)
		return nil, &inherited
	} else if s.err != nil {
		return nil, s.err
	}
	vm, err := s.vm.sibling(log, opts)
	if err != nil {
		return nil, err
	}
	vm.tape = from
	starting, cancel := context.WithTimeout(ctx, specs.DefaultTimeout)
	defer cancel()
	if err := vm.Restore(starting, t.Name); err != nil {
		return nil, errors.Join(err, vm.Close())
	}
	return vm, nil
}

// Close drops the machines. Those that have resumed from them must have been closed.
func (c *Checkpoints) Close() (err error) {
	for _, s := range c.saved {
		if s.vm != nil {
			err = errors.Join(err, s.vm.release())
		}
	}
	return err
}
