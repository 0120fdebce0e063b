package device

import (
	"context"
	"os"
	"slices"

	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/powercut"
	"github.com/bootproof/bootproof/specs"
)

// varsName is what a bundle calls the flash that holds the variables.
const varsName = "vars.fd"

// UEFI is firmware in two flash chips: its code, and its variables.
type UEFI struct {
	// Own is set if the firmware is not a distribution's.
	Own bool `json:"own,omitempty"`
	// SecureBoot is set if the spec asks for that, and Verified once the running firmware has been seen to have it.
	SecureBoot bool `json:"secure_boot,omitempty"`
	Verified   bool `json:"verified,omitempty"`
	// FirstVars is what a reset of NVRAM brings back.
	Code      *vm.File `json:"-"`
	Vars      *vm.File `json:"-"`
	FirstVars *vm.File `json:"-"`

	flash *os.File // starts as a copy of Vars
}

func addUEFI(a *assembly, m *specs.Machine) error {
	if m.Platform == specs.BIOS {
		return nil
	}
	pair, err := findFirmware(a.Host, m)
	if err != nil {
		return err
	}
	code, _, err := a.OpenImage("code.fd", pair.Code)
	if err != nil {
		return err
	}
	template, _, err := a.OpenImage(varsName, pair.Vars)
	if err != nil {
		return err
	}
	flash, err := template.Content()
	if err != nil {
		return err
	}
	if flash, err = presetVariables(flash, m.NVRAM, vm.All[*Drive](a.Devices)); err != nil {
		return m.Wrap(err)
	}
	vars := vm.FileOf(varsName, flash)
	a.add(&UEFI{Own: m.Firmware != nil, SecureBoot: asksForSecureBoot(m.NVRAM), Code: code, Vars: vars, FirstVars: vars})
	return nil
}

// asksForSecureBoot reports whether an nvram block enrols keys, and does not then set the firmware's switch itself.
func asksForSecureBoot(n specs.NVRAM) bool {
	setsSwitch := slices.ContainsFunc(n.Variables, func(v specs.Variable) bool { return v.Name == "SecureBootEnable" })
	return (n.PK != nil || n.MicrosoftKeys) && !setsSwitch
}

func findFirmware(h host.Host, m *specs.Machine) (host.Firmware, error) {
	switch {
	case m.Firmware != nil:
		own := host.Firmware(*m.Firmware)
		return own, m.Wrap(own.Check(m.Arch))
	case m.NVRAM.MicrosoftKeys:
		return h.Firmware(m.Arch, host.MicrosoftKeys)
	case m.NVRAM.PK != nil:
		return h.Firmware(m.Arch, host.SecureBoot)
	}
	return h.Firmware(m.Arch, host.Plain)
}

// Files implements [vm.FileHolder].
func (u *UEFI) Files() vm.Files {
	return vm.Files{"code": &u.Code, "vars": &u.Vars, "first_vars": &u.FirstVars}
}

// Vet implements [vm.Vetted].
func (u *UEFI) Vet(v *vm.Vetting) {
	v.Require(u.Code != nil && u.Vars != nil && u.FirstVars != nil, "firmware")
}

// Attach implements [vm.Device].
func (u *UEFI) Attach(l *vm.Launch) error {
	if u.SecureBoot && l.Machine.Host.KVMForSecureBoot(l.Arch) != nil {
		l.KVM = false
	}
	l.AddMachineOptions("pflash0=code", "pflash1=vars")
	addReadOnly(l, "code", u.Code)
	addWritable(l, "vars", u.flash, vm.Raw, nil)
	return nil
}

// Open implements [vm.Stateful].
func (u *UEFI) Open(env vm.Env) error {
	vars, err := u.Vars.Content()
	if err == nil {
		u.flash, err = vm.Scratch(env.Host, vars)
	}
	return err
}

// Save implements [vm.Stateful].
func (u *UEFI) Save(vm.Env) (err error) {
	u.Vars, err = vm.CopyOf(varsName, u.flash)
	return err
}

// Close implements [vm.Stateful].
func (u *UEFI) Close() error { return u.flash.Close() }

// Record implements [vm.Recordable].
func (u *UEFI) Record(j *powercut.Journal, _ bool) (*powercut.Drive, error) {
	now, err := vm.CopyOf(varsName, u.flash)
	if err != nil {
		return nil, err
	}
	before, err := now.Content()
	if err != nil {
		return nil, err
	}
	return j.AddFlash(u.flash, before)
}

// Rewind implements [vm.Recordable].
func (u *UEFI) Rewind(_ vm.Env, view *powercut.View) error {
	u.Vars = vm.FileOf(varsName, view)
	return nil
}

// ResetNVRAM gives the firmware the variables that it had at first. The machine must be off.
func (u *UEFI) ResetNVRAM(ctx context.Context) error {
	first, err := u.FirstVars.Content()
	if err != nil {
		return err
	}
	return vm.Rewrite(ctx, u.flash, first)
}
