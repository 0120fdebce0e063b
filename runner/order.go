package runner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/bootproof/bootproof/internal/format/efivar"

	"github.com/bootproof/bootproof/internal/lps"
	"github.com/bootproof/bootproof/internal/rules/bootorder"
	"github.com/bootproof/bootproof/internal/textfile"
	"github.com/bootproof/bootproof/runner/internal/qemu"
	"github.com/bootproof/bootproof/specs"
)

// A device is what a machine's EVE device knows during one test.
type device struct {
	specs.Device
	state *lps.State
}

func (vm *VM) addDevice() (err error) {
	vm.device.Device = *cmp.Or(vm.machine.Device, &specs.Device{})
	d := &vm.device
	if d.state, err = lps.LoadState(d.State); err == nil && d.LPS == nil && d.URL == "" {
		err = d.state.Replace(nil) // a device with no server keeps nothing from one
	}
	return d.Wrap(err)
}

// SetLPS changes what the device's in-process server answers, which takes effect at the next power-on.
func (vm *VM) SetLPS(answer *specs.LPS) error {
	if vm.device.LPS == nil {
		return fmt.Errorf("%s has no device with an lps block", vm.machine.Address())
	}
	vm.device.LPS = answer
	vm.tape.hide(answer.Token)
	return nil
}

// SetDeviceOrder changes the device's property app.boot.order, which takes effect at the next power-on.
func (vm *VM) SetDeviceOrder(policy specs.BootPolicy) { vm.device.BootOrder = policy }

func (vm *VM) pollLPS(ctx context.Context, controller specs.BootOrder) error {
	d := &vm.device
	client := lps.Client{URL: d.URL, Token: d.Token, Format: lps.Protobuf, Timeout: d.Timeout, State: d.state, Warn: vm.opts.Warn}
	if d.JSON {
		client.Format = lps.JSON
	}
	if d.LPS != nil {
		client.URL = "http://in-process" + lps.Path
		client.Transport = lps.InProcess{Handler: lps.Handler(func(string, lps.Report) lps.Answer { return d.LPS.Answer })}
	}
	if client.URL == "" {
		return nil
	}
	var apps []lps.App
	for _, m := range d.Machines {
		if apps = append(apps, lps.App{ID: m.ID, Name: m.Name, Order: m.BootOrder}); m == vm.machine {
			apps[len(apps)-1].Order = controller
		}
	}
	return client.Poll(ctx, apps, d.BootOrder)
}

// A decision is the boot order of a power-on.
type decision struct {
	Order    specs.BootOrder   `json:"order,omitzero"`
	Source   specs.OrderSource `json:"source"`
	LPSError string            `json:"lps_error,omitempty"`
}

// decideOrder takes the controller's order, which is the machine's own unless it is given.
func (vm *VM) decideOrder(ctx context.Context, controller specs.BootOrder) (d decision, err error) {
	if controller.IsZero() {
		controller = vm.machine.BootOrder
	}
	if vm.machine.Netboot != nil && vm.site == nil {
		if err := vm.SetBootEnv(""); err != nil {
			return d, err
		}
	}
	if err := vm.machine.CheckOrder(controller); err != nil {
		return d, err
	}
	if err := vm.pollLPS(ctx, controller); errors.Is(ctx.Err(), context.Canceled) {
		return d, ctx.Err()
	} else if err != nil {
		d.LPSError = textfile.Printable(err.Error())
		vm.opts.Warn(vm.device.Wrap(fmt.Errorf("the profile server: %w; its last good answer stands", err)).Error())
	}
	d.Order, d.Source = bootorder.Resolve(vm.device.state.Orders[vm.machine.ID], controller, vm.device.BootOrder)
	if !d.Order.IsZero() && d.Source != bootorder.Controller && len(vm.machine.NVRAM.Order) > 0 {
		seen := Observed{Order: d.Order.String(), OrderSource: d.Source}
		vm.opts.Warn(vm.machine.Wrap(fmt.Errorf("%s overrides the order that the nvram block sets", seen.describeOrder())).Error())
	}
	return d, nil
}

func (vm *VM) applyOrder(order specs.BootOrder) {
	// Once any drive has a boot index, the firmware passes over those that do not.
	names := order.Drives
	for _, d := range vm.config.Drives {
		if order.Policy == bootorder.USBFirst || order.Policy == bootorder.NoUSB && d.Bus != specs.USB {
			names = append(names, d.Name)
		}
	}
	if vm.machine.Netboot != nil {
		names = vm.withNetwork(names, order)
	}
	for i, d := range vm.config.Drives {
		vm.config.Drives[i].BootIndex = slices.Index(names, d.Name) + 1
	}
	vm.staleOptions = vm.staleOptions || vm.config.Forced
	vm.config.Forced, vm.config.Policy = !order.IsZero(), order.Policy
	if vm.config.NetworkBootIndex = 0; vm.machine.Network != nil || vm.machine.Netboot != nil {
		vm.config.NetworkBootIndex = slices.Index(names, specs.NetworkDrive) + 1
	}
}

// refreshOptions has the firmware list its drives afresh. Otherwise a lifted order
// would live on in NVRAM, and a new stick come last, after the firmware's shell.
// Someone's own firmware may have an order in its store that is meant to win.
func (vm *VM) refreshOptions() error {
	if !vm.staleOptions || vm.config.Forced || vm.ownFirmware || vm.config.BIOS {
		return nil
	}
	vm.staleOptions = false
	return vm.changeStore((*efivar.Store).DropFirmwareOptions)
}

func (vm *VM) changeStore(change func(*efivar.Store)) error {
	store, err := vm.store()
	if err != nil {
		return err
	}
	change(store)
	data, err := store.Bytes()
	if err == nil {
		_, err = vm.vars.WriteAt(data, 0)
	}
	return err
}

// Plug pulls out and puts in USB drives, whether the power is on or off.
func (vm *VM) Plug(ctx context.Context, plugs specs.Plugs) (err error) {
	if len(plugs.Unplug)+len(plugs.Plug) > 0 {
		defer vm.tape.add(ctx, step{Plug: &plugs})(&err)
	}
	for i, name := range slices.Concat(plugs.Unplug, plugs.Plug) {
		if err := vm.machine.CheckPlug(name); err != nil {
			return err
		}
		d, out := &vm.config.Drives[slices.IndexFunc(vm.config.Drives, func(d qemu.Drive) bool { return d.Name == name })], i < len(plugs.Unplug)
		if d.Unplugged == out {
			continue
		}
		if d.Unplugged, vm.staleOptions = out, true; vm.process != nil {
			if err := vm.process.Plug(ctx, name, out); err != nil {
				return &Failure{Fault: QEMUFailed, Message: textfile.Printable(fmt.Sprintf("drive %q: %v", name, err))}
			}
		}
	}
	return nil
}

// prepare makes the changes that a boot block asks for ahead of its power-on.
func (vm *VM) prepare(ctx context.Context, boot *specs.Boot) error {
	if boot.DeviceOrder != nil {
		vm.SetDeviceOrder(*boot.DeviceOrder)
	}
	if boot.LPS != nil {
		if err := vm.SetLPS(boot.LPS); err != nil {
			return err
		}
	}
	if boot.ResetNVRAM {
		if err := vm.ResetNVRAM(); err != nil {
			return err
		}
	}
	if boot.BootEnv != "" {
		if err := vm.SetBootEnv(boot.BootEnv); err != nil {
			return err
		}
	}
	return vm.Plug(ctx, boot.Plugs)
}

func (o Observed) describeOrder() string {
	if o.Order == "" {
		return "the firmware's own order"
	}
	return fmt.Sprintf("the order %q from the %s", o.Order, o.OrderSource)
}

// wrongOrder returns how the order of a power-on differs from what a boot asserts, or "".
func (o Observed) wrongOrder(want *specs.Boot) string {
	switch {
	case want.EffectiveOrder != nil && want.EffectiveOrder.String() != o.Order:
		return fmt.Sprintf("the machine has %s, not %q", o.describeOrder(), want.EffectiveOrder)
	case want.OrderSource != "" && want.OrderSource != o.OrderSource:
		return fmt.Sprintf("the machine has %s, not one from the %s", o.describeOrder(), want.OrderSource)
	case want.NVRAMOrder != nil && o.Order != "":
		return "the firmware would obey " + o.describeOrder() + " by rewriting NVRAM, which overrides the order that nvram_order asserts"
	}
	return ""
}
