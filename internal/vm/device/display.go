package device

import (
	"context"
	"fmt"
	"net"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/qemu"
	"github.com/bootproof/bootproof/internal/vm/screen"
	"github.com/bootproof/bootproof/specs"
)

// A Display is a screen, with a keyboard and a tablet.
type Display struct {
	// HasUSB gives it the controller for the tablet, and on arm64 for the keyboard. The first release's bundles have none.
	HasUSB bool `json:"usb,omitempty"`
	// Typed is what steps have typed since the machine last started cold.
	Typed screen.Typed `json:"-"`
	// Shown has each run of QEMU serve the screen by VNC, on the host's loopback. Address is where the last one did.
	Shown   bool   `json:"-"`
	Address string `json:"-"`

	monitor *screen.Monitor
}

func addDisplay(a *assembly, m *specs.Machine) error {
	if m.Display {
		a.add(&Display{HasUSB: true})
	}
	return nil
}

// Attach implements [vm.Device].
func (d *Display) Attach(l *vm.Launch) error {
	dump, err := l.Machine.Host.TempFile()
	if err != nil {
		return err
	}
	l.OnStop(dump.Close)
	monitor := &screen.Monitor{Keyboard: keyboardOf(l.Machine), Dump: dump, DumpPath: l.Path(dump)}
	l.OnStart(func(_ context.Context, process *qemu.Process) error {
		monitor.Process, d.monitor = process, monitor
		return nil
	})
	if !l.Resuming() {
		d.Typed = nil
	}

	model := "VGA"
	if l.Arch == arch.ARM64 {
		model = "virtio-gpu-pci"
	}
	l.Add("-device", fmt.Sprintf("%s,addr=%#x,multifunction=%t", model, displaySlot, d.HasUSB))
	if d.HasUSB {
		addUSBInput(l, monitor.Keyboard)
	}
	if d.Shown {
		d.serve(l)
	}
	return nil
}

func addUSBInput(l *vm.Launch, keyboard screen.Keyboard) {
	l.Add("-device", fmt.Sprintf("qemu-xhci,id=%s,addr=%#x.1,p2=2,p3=0", screen.ControllerID, displaySlot))
	l.Add("-device", "usb-tablet,bus="+screen.ControllerID+".0")
	if keyboard == screen.USB {
		l.Add("-device", "usb-kbd,bus="+screen.ControllerID+".0")
	}
}

func keyboardOf(m *vm.Machine) screen.Keyboard {
	switch {
	case m.Arch == arch.ARM64:
		return screen.USB
	case HasBIOS(m):
		return screen.PS2UnderBIOS
	}
	return screen.PS2
}

// serve has QEMU listen on the first free port from 5900.
func (d *Display) serve(l *vm.Launch) {
	l.Add("-vnc", "127.0.0.1:0,to=99")
	l.OnStart(func(ctx context.Context, process *qemu.Process) error {
		var server struct{ Host, Service string }
		err := process.Execute(ctx, "query-vnc", nil, &server)
		d.Address = net.JoinHostPort(server.Host, server.Service)
		return err
	})
}

// Monitor returns the screen of a machine that is on, which lasts until its next reset.
func (d *Display) Monitor(m *vm.Machine) (*screen.Monitor, error) {
	if !m.Running() {
		return nil, vm.ErrOff
	}
	return d.monitor, nil
}
