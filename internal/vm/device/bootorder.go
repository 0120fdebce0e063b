package device

import (
	"fmt"
	"slices"

	"github.com/bootproof/bootproof/internal/format/efivar"
	"github.com/bootproof/bootproof/internal/rules/bootorder"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/qemu"
	"github.com/bootproof/bootproof/specs"
)

// A BootOrder tells the firmware what to start. It does so by boot indexes:
// once anything has one, the firmware passes over all that has none.
type BootOrder struct {
	// Order is set for each power-on. The zero value leaves it to the firmware.
	Order bootorder.Order `json:"-"`
	// StaleOptions is set if NVRAM has boot options from a forced order, or from other drives.
	StaleOptions bool `json:"stale_options,omitempty"`
}

func addBootOrder(a *assembly, _ *specs.Machine) error {
	a.add(&BootOrder{})
	return nil
}

// orderOf returns the order of a machine's last power-on.
func orderOf(m *vm.Machine) bootorder.Order {
	if b := vm.Find[*BootOrder](m); b != nil {
		return b.Order
	}
	return bootorder.Order{}
}

// IsOrderForced reports whether the firmware is kept from all that has no boot index.
func IsOrderForced(m *vm.Machine) bool { return !orderOf(m).IsZero() }

// BootIndex returns the place of a drive, or of [specs.NetworkDrive], in the order. It counts from 1, and is 0 for none.
func BootIndex(m *vm.Machine, name string) int { return slices.Index(indexed(m), name) + 1 }

func bootIndexOption(m *vm.Machine, name string) string {
	if index := BootIndex(m, name); index > 0 {
		return fmt.Sprint(",bootindex=", index)
	}
	return ""
}

// indexed returns the names that get a boot index, in order.
func indexed(m *vm.Machine) []string {
	order, drives := orderOf(m), vm.All[*Drive](m.Devices())
	names := slices.Clone(order.Drives)
	for _, d := range drives {
		if order.Policy == bootorder.USBFirst || order.Policy == bootorder.NoUSB && d.Bus != specs.USB {
			names = append(names, d.Name)
		}
	}
	if !netbootsFirst(m) {
		return names
	}

	names = slices.DeleteFunc(names, func(name string) bool { return name == specs.NetworkDrive })
	if !HasBIOS(m) {
		return names // UEFI is sent to the network by BootNext
	}
	if order.IsZero() {
		for _, d := range drives {
			names = append(names, d.Name)
		}
	}
	return append([]string{specs.NetworkDrive}, names...)
}

// CheckBootable reports an error, with a hint, unless a name is that of a drive or of the machine's network device.
func CheckBootable(m *vm.Machine, name string) error {
	if name == specs.NetworkDrive && (vm.Find[*NIC](m) != nil || vm.Find[*Netboot](m) != nil || cardsOf(m) != nil) {
		return nil
	}
	_, err := FindDrive(m, name)
	return err
}

// Attach implements [vm.Device].
func (b *BootOrder) Attach(l *vm.Launch) error {
	if b.Order.IsZero() {
		return b.refreshOptions(l)
	}
	b.StaleOptions = true
	if HasBIOS(l.Machine) {
		l.Add("-boot", "strict=on")
	}
	if b.Order.Policy != "" {
		// EVE's firmware reads this.
		l.Add("-fw_cfg", "name=opt/eve.bootorder,string="+qemu.Quote(string(b.Order.Policy)))
	}
	if !hasBootIndex(l.Machine) {
		// An order must name something to shut out the rest, so it names an empty CD drive.
		l.Add("-device", fmt.Sprintf("ahci,id=decoy,addr=%#x", decoySlot), "-device", "ide-cd,bus=decoy.0,bootindex=1")
	}
	return nil
}

// hasBootIndex reports whether anything that is plugged in has one.
func hasBootIndex(m *vm.Machine) bool {
	for _, d := range vm.All[*Drive](m.Devices()) {
		if !d.Unplugged && BootIndex(m, d.Name) > 0 {
			return true
		}
	}
	return BootIndex(m, specs.NetworkDrive) > 0
}

// refreshOptions has the firmware list its drives afresh. Otherwise a lifted order
// would live on in NVRAM, and a new stick come last, after the firmware's shell.
// Someone's own firmware may have an order in its store that is meant to win.
func (b *BootOrder) refreshOptions(l *vm.Launch) error {
	uefi := vm.Find[*UEFI](l.Machine)
	if !b.StaleOptions || l.Resuming() || uefi == nil || uefi.Own {
		return nil
	}
	b.StaleOptions = false
	return changeNVRAM(l.Machine, (*efivar.Store).DropFirmwareOptions)
}

// NameInSlot returns the name of the drive in a PCI slot, or [specs.NetworkDrive], or "".
func NameInSlot(m *vm.Machine, slot int) string {
	for _, d := range vm.All[*Drive](m.Devices()) {
		if d.Slot == slot {
			return d.Name
		}
	}
	if slot == networkSlot {
		return specs.NetworkDrive
	}
	return ""
}
