// Package device has the devices of a machine, one to a file.
//
// A device is a struct that implements [vm.Device], a function that makes it from a spec, and a line in the
// table below. Its exported fields are what a checkpoint saves and a bundle holds, so it replays with no more work.
package device

import (
	"fmt"
	"path/filepath"

	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/tagged"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/specs"
)

// kinds lists the devices in the order in which they are made and attached. The names are part of a bundle's format.
var kinds = []struct {
	name string
	zero vm.Device
	// These add the devices of this kind that a spec asks for. Either may be nil.
	toMachine func(*assembly, *specs.Machine) error
	toGuest   func(*assembly, *specs.Guest) error
}{
	{"eve", &EVE{}, addEVE, nil},
	{"direct_boot", &DirectBoot{}, nil, addDirectBoot},
	{"drive", &Drive{}, addDrives, addRootDrive},
	{"scratch", &Scratch{}, nil, addScratch},
	{"bios", &BIOS{}, addBIOS, nil},
	{"uefi", &UEFI{}, addUEFI, nil}, // after the drives, whose partitions its boot options name
	{"boot_order", &BootOrder{}, addBootOrder, nil},
	{"tpm", &TPM{}, addTPM, nil},
	{"nic", &NIC{}, addNIC, addGuestNIC},
	{"netboot", &Netboot{}, addNetboot, nil},
	{"card", &Card{}, addCards, nil},
	{"login", &Login{}, addLogin, nil},
	{"smbios", &SMBIOS{}, addSMBIOS, nil},
	{"cloud_init", &CloudInit{}, addCloudInit, nil},
	{"display", &Display{}, addDisplay, nil},
	// These take the first free PCI slots, so they come after all that has a fixed one.
	{"channel", &Channel{}, nil, addChannel},
	{"workload", &Workload{}, nil, addWorkload},
	{"share", &Share{}, nil, addShares},
}

// The fixed slots on the PCI bus.
const (
	displaySlot    = 1
	firstDriveSlot = 2
	seedSlot       = 0x1B
	entropySlot    = 0x1C
	decoySlot      = 0x1D
	networkSlot    = 0x1E
)

// Kinds returns the table by which devices are stored.
func Kinds() tagged.Table[vm.Device] {
	table := tagged.Table[vm.Device]{}
	for _, kind := range kinds {
		table[kind.name] = kind.zero
	}
	return table
}

// An assembly is a machine whose devices are being made.
type assembly struct {
	vm.State
	vm.Env
	// out is the folder that the spec was built into.
	out string
}

func (a *assembly) add(d vm.Device) { a.Devices = append(a.Devices, d) }

// built returns the path of an artifact, and what the manifest says of it. For another form of a disk, that is what it says of the disk.
func (a *assembly) built(artifact specs.Artifact) (string, manifest.Artifact, error) {
	m, err := manifest.Read(a.out)
	if err != nil {
		return "", manifest.Artifact{}, fmt.Errorf("%s is not built: %w", artifact.Header().Address(), err)
	}
	described, _ := manifest.Find(m, artifact.File())
	if described.Of != "" {
		described, _ = manifest.Find(m, described.Of)
	}
	return filepath.Join(a.out, artifact.File()), described, nil
}

// OfMachine returns the first state of a machine whose artifacts have been built into out.
func OfMachine(m *specs.Machine, out string, env vm.Env) (vm.State, error) {
	a := &assembly{Env: env, out: out}
	a.Board = vm.Board{Name: m.Name, Arch: m.Arch, CPUs: m.CPUs, Memory: m.Memory, MemoryInFile: true}
	for _, kind := range kinds {
		if kind.toMachine == nil {
			continue
		}
		if err := kind.toMachine(a, m); err != nil {
			return vm.State{}, err
		}
	}
	return a.State, nil
}

// OfGuest is [OfMachine] for a guest.
func OfGuest(g *specs.Guest, out string, env vm.Env) (vm.State, error) {
	a := &assembly{Env: env, out: out}
	a.Board = vm.Board{Name: g.Name, Arch: g.Arch, CPUs: g.CPUs, Memory: g.Memory}
	for _, kind := range kinds {
		if kind.toGuest == nil {
			continue
		}
		if err := kind.toGuest(a, g); err != nil {
			return vm.State{}, g.Wrap(err)
		}
	}
	return a.State, nil
}
