package runner

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/bootproof/bootproof/internal/format/diskform"
	"github.com/bootproof/bootproof/internal/tree"
	machine "github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/runner/internal/check"
	"github.com/bootproof/bootproof/runner/internal/lab"
	"github.com/bootproof/bootproof/runner/internal/step"
	"github.com/bootproof/bootproof/specs"
)

// A VM is a machine with its own copy-on-write disks and variable store, which
// last from one power-on to the next until Close. It is for one goroutine.
type VM struct {
	machine *lab.Machine
	opts    Options
	// recordsNext is set if the writes of the next power-on are to be recorded.
	recordsNext bool
	// pending is the error of a method that returns none. The next that does returns it.
	pending error
}

// NewVM prepares a machine, with the power off. All serial output goes to log as it is.
func NewVM(m *specs.Machine, log io.Writer, opts Options) (*VM, error) {
	added, err := opts.lab().NewMachine(m, opts.setup(log))
	if err != nil {
		return nil, err
	}
	return &VM{machine: added, opts: opts}, nil
}

func (vm *VM) do(ctx context.Context, steps ...lab.Step) error {
	if err := vm.pending; err != nil {
		vm.pending = nil
		return err
	}
	return exported(vm.machine.Do(ctx, steps...))
}

// PowerOn starts the machine afresh. An order that is not zero stands in for the machine's own.
// If QEMU does not start, the error is a [*Failure].
func (vm *VM) PowerOn(ctx context.Context, order specs.BootOrder) error {
	on := &step.PowerOn{Wanted: order, Record: vm.recordsNext}
	vm.recordsNext = false
	return vm.do(ctx, on)
}

// PowerOff cuts the power, if it is on. What the guest has not written to its disks is lost.
func (vm *VM) PowerOff() {
	if vm.machine.VM.Running() {
		vm.pending = errors.Join(vm.pending, vm.machine.Do(context.Background(), &step.PowerOff{}))
	}
}

// Finish is PowerOff with a verdict on what has arrived since the last [VM.Await] had all that it asked for.
// It returns a [*Failure] for a fault, such as a panic, or for what want has in Reject or NotFetched.
func (vm *VM) Finish(ctx context.Context, want *specs.Boot) error {
	if !vm.machine.VM.Running() {
		return vm.do(ctx)
	}
	return vm.do(ctx, step.FinishOf(want))
}

// Await returns nil once all that want asks for has been seen, and a [*Failure]
// as soon as it cannot be, or when ctx's deadline passes.
//
// Calls in one power-on add up: Expect and Answers go on from their last match,
// while Reject, From, Entry and Outcome cover all since the power came on. A call
// that only rejects also looks at what no other has read yet. What
// want does ahead of a power-on, its Timeout and its Aftermath are not used here.
func (vm *VM) Await(ctx context.Context, want *specs.Boot) error {
	return vm.do(ctx, &step.Wait{Checks: check.OfBoot(want)})
}

// Send types text on the serial console.
func (vm *VM) Send(ctx context.Context, text string) error {
	return vm.do(ctx, &step.Send{Text: step.Text(text)})
}

// Observed returns what has been seen since the last power-on.
func (vm *VM) Observed() Observed { return observedOf(vm.machine.Report()) }

// Plug pulls out and puts in USB drives, whether the power is on or off.
func (vm *VM) Plug(ctx context.Context, plugs specs.Plugs) error {
	return vm.do(ctx, &step.Plug{Unplug: plugs.Unplug, Plug: plugs.Plug})
}

// SetBootEnv changes what the machine netboots from its next power-on. The artifacts of that site must have been built.
func (vm *VM) SetBootEnv(name string) error {
	return vm.do(context.Background(), &step.SetBootEnv{Name: name})
}

// SetLPS changes what the device's in-process server answers, which takes effect at the next power-on.
func (vm *VM) SetLPS(answer *specs.LPS) error {
	return vm.do(context.Background(), &step.SetLPS{Answer: answer})
}

// SetDeviceOrder changes the device's property app.boot.order, which takes effect at the next power-on.
func (vm *VM) SetDeviceOrder(policy specs.BootPolicy) {
	vm.pending = vm.do(context.Background(), &step.SetPolicy{Policy: policy})
}

// ResetNVRAM cuts the power, and gives the firmware the variables that it had at first.
func (vm *VM) ResetNVRAM() error { return vm.do(context.Background(), &step.ResetNVRAM{}) }

// Variable returns a UEFI variable, or nil. A volatile one is as the last power-on has it.
func (vm *VM) Variable(id specs.VariableID) ([]byte, error) {
	read := &step.ReadVariable{GUID: id.Vendor, Name: id.Name}
	err := vm.do(context.Background(), read)
	return read.Data, err
}

// NVRAMOrder returns the titles of the options in BootOrder.
func (vm *VM) NVRAMOrder() ([]string, error) {
	read := &step.ReadOrder{}
	err := vm.do(context.Background(), read)
	return read.Titles, err
}

// Open opens a file on a drive, whose partition is named by its label, number or type. The
// power must be off. A journal is replayed first, though the drive does not change.
// If there is no such file, the error is [io/fs.ErrNotExist]. A folder reads as empty.
func (vm *VM) Open(drive, partition, path string) (io.Reader, error) {
	read := &step.ReadFile{At: check.Path{Drive: drive, Partition: partition, Path: path}}
	if err := vm.do(context.Background(), read); err != nil {
		return nil, err
	}
	return tree.NewReader(read.Content), nil
}

// CheckUnchanged returns a [*Failure] unless a drive, or a partition that it had at first,
// has the bytes that it had then. The power must be off.
func (vm *VM) CheckUnchanged(place specs.Place) error {
	return vm.do(context.Background(), &step.Compare{Place: check.Place(place)})
}

// SaveDrive writes a drive as it is now to a new, sparse, raw image. The power must be off.
func (vm *VM) SaveDrive(ctx context.Context, drive, path string) error {
	if vm.pending != nil {
		return vm.pending
	}
	d, err := check.DriveAtRest(vm.machine.VM, drive)
	if err != nil {
		return err
	}
	content, err := d.Content()
	if err != nil {
		return err
	}
	if diskform.NamesFiles(path, content) {
		return fmt.Errorf("drive %q holds an image that names other files, so a raw copy of it would lead to this host's; it is not saved", drive)
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	return errors.Join(machine.Rewrite(ctx, f, content), f.Close())
}

// Checkpoint saves the running machine under a name, with its memory, drives and console. It then runs on.
func (vm *VM) Checkpoint(ctx context.Context, name string) error {
	return vm.do(ctx, &step.Save{Name: name}, &step.Restore{Name: name})
}

// Restore drops all that has happened since a checkpoint, and runs on from there.
func (vm *VM) Restore(ctx context.Context, name string) error {
	return vm.do(ctx, &step.Restore{Name: name})
}

// Close switches the machine off and drops its disks.
func (vm *VM) Close() error { return errors.Join(vm.pending, vm.machine.Close()) }
