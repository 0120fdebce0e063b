package runner

import (
	"cmp"
	"errors"
	"io"
	"maps"
	"slices"

	"github.com/bootproof/bootproof/internal/format/qcow2"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/runner/internal/qemu"
)

// A standing is what a machine carries from one power-on to the next, but for its flash and its TPM.
type standing struct {
	// config has no files. See wire.
	config qemu.Config
	media  map[string]medium // by the drive's name
	device device
	// staleOptions is set if NVRAM has boot options from a forced order, or from other drives.
	staleOptions bool
	// site is what the next power-on netboots. netbootFirst is set if UEFI has to be told to try it.
	site         *site
	netbootFirst bool
}

func (s standing) clone() standing {
	s.config.Drives, s.media, s.device.state = slices.Clone(s.config.Drives), maps.Clone(s.media), new(*s.device.state)
	return s
}

// A frozen machine is one that was switched off, and no longer changes. Any number can start from it while its VM is open.
type frozen struct {
	standing
	// These are nil if it has none.
	flash, tpm tree.Content
}

// freeze is for a machine that is off.
func (vm *VM) freeze() (f frozen, err error) {
	for name, m := range vm.media {
		if m.overlay != nil {
			vm.media[name] = m.under(&source{file: m.overlay, format: qemu.Qcow2})
		}
	}
	var tpmErr error
	f.standing = vm.clone()
	f.flash, err = copyOf(vm.vars)
	f.tpm, tpmErr = copyOf(vm.tpm)
	return f, cmp.Or(err, tpmErr, vm.renewOverlays())
}

// thaw makes a machine that is off stand as f does.
func (vm *VM) thaw(f frozen) error {
	debugger := vm.config.Debugger
	vm.standing = f.clone()
	vm.config.Debugger = debugger
	return cmp.Or(rewrite(vm.vars, f.flash), rewrite(vm.tpm, f.tpm), vm.renewOverlays())
}

func (vm *VM) renewOverlays() (err error) {
	for name, m := range vm.media {
		if m.overlay != nil && err == nil {
			m.overlay, err = vm.scratch(qcow2.Plan(layout.New(m.size)))
			vm.media[name] = m
		}
	}
	return err
}

// sibling returns another VM of the same machine, which is of use once it has been thawed. It only reads vm.
func (vm *VM) sibling(log io.Writer, opts Options) (*VM, error) {
	next := &VM{
		machine: vm.machine, opts: opts.withDefaults(), host: vm.host, program: vm.program, log: log,
		code: vm.code, firstVars: vm.firstVars, ownFirmware: vm.ownFirmware, checkpoints: maps.Clone(vm.checkpoints),
	}
	err := next.addMemory()
	if err == nil && vm.vars != nil {
		next.vars, err = next.scratch(tree.Bytes{})
	}
	if err == nil {
		err = next.addTPM()
	}
	if err != nil {
		return nil, errors.Join(err, next.release())
	}
	return next, nil
}
