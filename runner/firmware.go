package runner

import (
	"context"
	"crypto/x509"
	"fmt"
	"slices"

	"github.com/bootproof/bootproof/internal/format/efivar"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// addFirmware comes after the drives, whose partitions its boot options name.
func (vm *VM) addFirmware() error {
	if vm.config.BIOS = vm.machine.Platform == specs.BIOS; vm.config.BIOS {
		return nil
	}
	pair, err := vm.findFirmware()
	if err != nil {
		return err
	}
	if vm.code, err = vm.open(pair.Code); err != nil {
		return err
	}
	template, err := vm.open(pair.Vars)
	if err != nil {
		return err
	}
	flash, err := template.disk(nil)
	if err != nil {
		return err
	}
	store, err := vm.presetVariables(flash)
	if err != nil {
		return vm.machine.Wrap(err)
	}
	rest, err := layout.Of(tree.Slice(flash, tree.Range{Offset: int64(len(store)), Length: flash.Size() - int64(len(store))}))
	if err != nil {
		return err
	}
	vars := layout.New(flash.Size())
	vars.Put(0, store)
	vars.Embed(int64(len(store)), rest)
	vm.firstVars = vars
	vm.vars, err = vm.scratch(vars)
	return err
}

// ResetNVRAM cuts the power, and gives the firmware the variables that it had at first.
func (vm *VM) ResetNVRAM() (err error) {
	defer vm.tape.add(context.Background(), step{ResetNVRAM: true})(&err)
	vm.PowerOff()
	return rewrite(vm.vars, vm.firstVars)
}

func (vm *VM) findFirmware() (host.Firmware, error) {
	switch m := vm.machine; {
	case vm.bundled != nil:
		return host.Firmware(*m.Firmware), nil
	case m.Firmware != nil:
		return host.Firmware(*m.Firmware), m.Wrap(host.Firmware(*m.Firmware).Check(m.Arch))
	case m.NVRAM.MicrosoftKeys:
		return vm.host.Firmware(m.Arch, host.MicrosoftKeys)
	case m.NVRAM.PK != nil:
		return vm.host.Firmware(m.Arch, host.SecureBoot)
	default:
		return vm.host.Firmware(m.Arch, host.Plain)
	}
}

func readStore(flash tree.Content) (*efivar.Store, error) {
	head, err := tree.ReadHead(flash, efivar.MaxSize)
	if err != nil {
		return nil, err
	}
	return efivar.Read(head)
}

// presetVariables returns what the flash must start with, which is nothing if the spec sets nothing.
func (vm *VM) presetVariables(flash tree.Content) ([]byte, error) {
	n := vm.machine.NVRAM
	certificates := map[string][]*x509.Certificate{"KEK": n.KEK, "db": n.DB, "dbx": n.DBX}
	if n.PK == nil && len(slices.Concat(n.KEK, n.DB, n.DBX))+len(n.Options)+len(n.Variables) == 0 {
		return nil, nil
	}
	store, err := readStore(flash)
	if err != nil {
		return nil, fmt.Errorf("the firmware's variables: %w", err)
	}
	if n.PK != nil {
		store.Enrol("PK", n.PK)
	}
	for _, name := range []string{"KEK", "db", "dbx"} {
		for _, c := range certificates[name] {
			store.Enrol(name, c)
		}
	}
	numbers := map[string][]byte{}
	for _, o := range n.Options {
		option, err := vm.loadOption(o)
		if err != nil {
			return nil, o.Wrap(err)
		}
		numbers[o.Name] = store.AddBootOption(option.Bytes())
	}
	var order []byte
	for _, name := range n.Order {
		order = append(order, numbers[name]...)
	}
	old, _ := store.Get(efivar.BootOrder)
	store.Set(efivar.Variable{ID: efivar.BootOrder, Attributes: efivar.Usual, Data: append(order, old...)})
	store.Set(efivar.Variable{ID: efivar.BootNext, Attributes: efivar.Usual, Data: numbers[n.Next]})
	for _, v := range n.Variables {
		store.Set(efivar.Variable{ID: efivar.ID(v.VariableID), Attributes: efivar.Attributes(v.Attributes), Data: v.Data})
	}
	return store.Bytes()
}

func (vm *VM) loadOption(o *specs.BootOption) (option efivar.LoadOption, err error) {
	disk, err := vm.disk(o.Drive)
	if err != nil {
		return option, err
	}
	p, err := disk.Part(o.Partition)
	switch {
	case err != nil:
		return option, fmt.Errorf("drive %q: %w", o.Drive, err)
	case p.Number == 0:
		return option, fmt.Errorf("drive %q has no partition table, and a boot option names a partition", o.Drive)
	case len(vm.holders(p.UUID)) > 1:
		return option, fmt.Errorf("drives %q have the same partition, so the firmware could not tell which is meant", vm.holders(p.UUID))
	}
	return efivar.LoadOption{Title: o.Title, Table: disk.Table, Partition: p.Entry, Path: o.Path, Options: o.Options}, nil
}
