package runner

import (
	"cmp"
	"context"
	"errors"
	"io"

	"github.com/bootproof/bootproof/specs"
)

// SpecTest returns the test that a test block describes. Its artifacts must be built before it runs.
func SpecTest(t *specs.Test, opts Options) Test {
	return Test{Name: t.Name, Run: func(ctx context.Context, log io.Writer) (result Result, err error) {
		result.File, result.Line = t.Pos.File, t.Pos.Line
		run := func(ctx context.Context, boot *specs.Boot) (Observed, error) {
			return NewGuest(t.Guest, log, opts).runBoot(ctx, t.Name, boot)
		}
		if t.Machine != nil {
			var vm *VM
			if vm, err = NewVM(t.Machine, log, opts); err != nil {
				return result, err
			}
			defer func() { err = errors.Join(err, vm.Close()) }()
			run = func(ctx context.Context, boot *specs.Boot) (Observed, error) {
				err := vm.runBoot(ctx, boot)
				return vm.Observed(), err
			}
		}

		ctx, cancel := context.WithTimeout(ctx, t.Timeout)
		defer cancel()
		for i, boot := range t.Boots {
			ctx, cancel := context.WithTimeout(ctx, cmp.Or(boot.Timeout, t.Timeout))
			seen, err := run(ctx, boot)
			cancel()
			result.Boots = append(result.Boots, seen)
			if failure, ok := errors.AsType[*Failure](err); ok {
				failure.Boot, result.Failure = i+1, failure
				break
			} else if err != nil {
				return result, err
			}
		}
		return result, nil
	}}
}

func (vm *VM) runBoot(ctx context.Context, boot *specs.Boot) error {
	defer vm.PowerOff()
	if err := vm.prepare(ctx, boot); err != nil {
		return err
	}
	if err := vm.PowerOn(ctx, boot.BootOrder); err != nil {
		return err
	}
	if err := vm.Await(ctx, boot); err != nil {
		return err
	}
	vm.PowerOff()
	return vm.check(boot.Aftermath)
}
