package runner

import (
	"cmp"
	"context"
	"fmt"
	"io"

	"github.com/bootproof/bootproof/runner/internal/qemu"
)

// Interact runs the machine for a person, and judges nothing. What is read
// from keyboard is typed, and the console goes to the VM's log. It returns when
// the guest powers off or ctx ends; a reset starts the machine again.
func (vm *VM) Interact(ctx context.Context, keyboard io.Reader) error {
	vm.PowerOff()
	decided, err := vm.decideOrder(ctx, vm.machine.BootOrder)
	if err != nil {
		return err
	}
	vm.applyOrder(decided.Order)
	for first := true; ; first = false {
		process, err := vm.launch(ctx, nil, func(Request) {})
		if err != nil {
			return err
		}
		if first {
			// A read of a terminal cannot be cancelled, so this ends with the next key.
			go vm.typeFrom(ctx, keyboard)
		}
		vm.announcePorts(ctx, process)
		stop := context.AfterFunc(ctx, process.Quit)
		_, copyErr := io.Copy(vm.log, process.Serial)
		if stop() && copyErr != nil {
			process.Quit()
		}
		reason := process.Wait()
		_ = process.Serial.Close()
		switch {
		case ctx.Err() != nil || reason == qemu.GuestShutdown:
			return ctx.Err()
		case reason != qemu.GuestReset:
			return cmp.Or(copyErr, error(&Failure{Fault: QEMUFailed, Message: reason}))
		}
	}
}

func (vm *VM) typeFrom(ctx context.Context, keyboard io.Reader) {
	buf := make([]byte, 1024)
	for ctx.Err() == nil {
		n, err := keyboard.Read(buf)
		_, _ = vm.typedTo.Load().Serial.Write(buf[:n]) // keys during a reset are lost, as on hardware
		if err != nil {
			return
		}
	}
}

func (vm *VM) announcePorts(ctx context.Context, process *qemu.Process) {
	if vm.machine.Network == nil {
		return
	}
	for _, f := range vm.machine.Network.Forwards {
		if port, err := process.HostPort(ctx, f.Guest); err == nil {
			fmt.Fprintf(vm.log, "forward %q: 127.0.0.1:%d leads to port %d\r\n", f.Name, port, f.Guest)
		}
	}
}
