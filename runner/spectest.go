package runner

import (
	"context"
	"errors"
	"io"

	"github.com/bootproof/bootproof/specs"
)

// SpecTest returns the test that a test block describes. Its machine's artifacts must be built before it runs.
func SpecTest(t *specs.Test, opts Options) Test {
	return Test{Name: t.Name, Run: func(ctx context.Context, log io.Writer) (result Result, err error) {
		result.File, result.Line = t.Pos.File, t.Pos.Line
		vm, err := NewVM(t.Machine, log, opts)
		if err != nil {
			return result, err
		}
		defer func() { err = errors.Join(err, vm.Close()) }()

		ctx, cancel := context.WithTimeout(ctx, t.Timeout)
		defer cancel()
		for i, boot := range t.Boots {
			err := runBoot(ctx, vm, boot)
			result.Boots = append(result.Boots, vm.Observed())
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

func runBoot(ctx context.Context, vm *VM, boot *specs.Boot) error {
	if boot.Timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, boot.Timeout)
		defer cancel()
	}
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
