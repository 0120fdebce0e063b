package runner

import (
	"context"
	"errors"
	"fmt"
	"io"

	machine "github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/device"
	"github.com/bootproof/bootproof/internal/vm/qemu"
	"github.com/bootproof/bootproof/runner/internal/step"
)

// Interact runs the machine for a person, and judges nothing. What is read
// from keyboard is typed, and the console goes to the VM's log. It returns when
// the guest powers off or ctx ends; a reset starts the machine again.
func (vm *VM) Interact(ctx context.Context, keyboard io.Reader) error {
	var on step.PowerOn
	if err := on.Prepare(ctx, vm.machine); err != nil {
		return exported(err)
	}
	vm.machine.HandOver()
	m := vm.machine.VM
	machine.Find[*device.BootOrder](m).Order = on.Decision().Order

	for first := true; ; first = false {
		if err := m.Start(ctx, machine.Power{}); err != nil {
			return exported(err)
		}
		if first {
			go m.TypeFrom(ctx, keyboard)
		}
		announcePorts(m)
		announceScreen(m)

		reason, err := m.Wait(ctx)
		err = errors.Join(err, m.Stop(), m.LogError())
		switch {
		case err != nil || reason == qemu.GuestShutdown:
			return err
		case reason != qemu.GuestReset:
			return &Failure{Fault: QEMUFailed, Message: reason}
		}
	}
}

func announcePorts(m *machine.Machine) {
	for _, nic := range machine.All[*device.NIC](m.Devices()) {
		for _, f := range nic.Forwards {
			fmt.Fprintf(m.Log(), "forward %q: 127.0.0.1:%d leads to port %d\r\n", f.Name, nic.Ports[f.Name], f.Guest)
		}
	}
}

// InteractWithScreen is [VM.Interact] for a machine with a display, which a VNC viewer on this host can then see and use.
// The address goes to the VM's log. It is on the loopback, and asks for no password.
func (vm *VM) InteractWithScreen(ctx context.Context, keyboard io.Reader) error {
	display := machine.Find[*device.Display](vm.machine.VM)
	if display == nil {
		return fmt.Errorf("machine.%s has no screen; give it display = true", vm.machine.VM.Name)
	}
	display.Shown = true
	defer func() { display.Shown = false }()
	return vm.Interact(ctx, keyboard)
}

func announceScreen(m *machine.Machine) {
	if display := machine.Find[*device.Display](m); display != nil && display.Shown {
		fmt.Fprintf(m.Log(), "display: open vnc://%s in a VNC viewer\r\n", display.Address)
	}
}
