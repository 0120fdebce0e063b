package vm

import (
	"context"
	"errors"
	"io"
	"os"
	"reflect"

	"github.com/bootproof/bootproof/internal/vm/console"
	"github.com/bootproof/bootproof/internal/vm/qemu"
)

// A Device is a part of a machine. It is a pointer to a struct.
//
// A copy of that struct is the device's saved state, and its JSON is what a bundle holds.
// Copies are shallow, so a device replaces a slice or a map, and never changes one in place.
type Device interface {
	// Attach adds the device to one run of QEMU.
	Attach(*Launch) error
}

// A Stateful device is one that the guest writes to.
type Stateful interface {
	Device
	// Open makes the scratch files that take those writes. It is called on a new copy of a saved device.
	Open(Env) error
	// Save moves what was written into the device's fields, so that a copy of it has that too.
	Save(Env) error
	// Close drops the scratch files.
	Close() error
}

// An Identified device can say all that a guest could learn from it. Only a machine of such devices can skip a part of its boot.
type Identified interface {
	Device
	// Identify writes that, less the content of a drive. If that is not known in advance, the error is an [*UnknowableError].
	Identify(io.Writer) error
}

// An UnknowableError says why a machine can only boot cold.
type UnknowableError struct{ Reason string }

func (e *UnknowableError) Error() string { return e.Reason }

// A Chip is a device that keeps what the guest writes to it in one small file.
type Chip interface {
	Device
	File() *os.File
}

func clone(d Device) Device {
	original := reflect.ValueOf(d).Elem()
	copied := reflect.New(original.Type())
	copied.Elem().Set(original)
	return copied.Interface().(Device)
}

// Devices returns the machine's devices. [Machine.Load] replaces them.
func (m *Machine) Devices() []Device { return m.devices }

// All returns those of the devices that have the type T.
func All[T Device](devices []Device) (all []T) {
	for _, d := range devices {
		if d, ok := d.(T); ok {
			all = append(all, d)
		}
	}
	return all
}

// Find returns the machine's first device of the type T, or nil.
func Find[T Device](m *Machine) (first T) {
	if all := All[T](m.devices); all != nil {
		return all[0]
	}
	return first
}

// A Launch is one run of QEMU that is being put together.
type Launch struct {
	qemu.Command
	Machine *Machine
	// Console is nil if no one watches this run.
	Console *console.Stream

	started []func(context.Context, *qemu.Process) error
	stopped []func() error
}

// Resuming reports whether the machine goes on from the snapshot of an earlier power-on.
func (l *Launch) Resuming() bool { return l.Resume != nil && !l.ResumeInPlace }

// OnStart has f called once QEMU runs. An error from it counts as QEMU's.
func (l *Launch) OnStart(f func(context.Context, *qemu.Process) error) {
	l.started = append(l.started, f)
}

// OnStop has f called once QEMU is gone, or has failed to start.
func (l *Launch) OnStop(f func() error) { l.stopped = append(l.stopped, f) }

func (l *Launch) release() (err error) {
	l.Close()
	for _, f := range l.stopped {
		err = errors.Join(err, f())
	}
	return err
}
