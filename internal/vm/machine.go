// Package vm is a virtual machine: its power, its console, its devices and its saved state. It knows no tests.
//
// A [State] describes a machine that is off, and never changes. [New] makes a [Machine] of one, and [Machine.Save]
// returns the next. So a spec, a checkpoint, a power cut and a bundle all come down to a State.
// The devices are in package device.
package vm

import (
	"errors"
	"io"
	"os"
	"sync/atomic"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/vm/qemu"
	"github.com/bootproof/bootproof/internal/vm/vnet"
)

// A Board is what a machine has beside its devices.
type Board struct {
	Name string    `json:"name"`
	Arch arch.Arch `json:"arch"`
	CPUs int       `json:"cpus"`
	// Memory is in bytes.
	Memory int64 `json:"memory"`
	// MemoryInFile keeps the memory where this process can read it. [Machine.Suspend] and [Machine.ScanMemory] need that.
	MemoryInFile bool `json:"memory_in_file,omitempty"`
}

// A State is a machine that is off. Any number of machines can start from one, while its [Store] is open.
type State struct {
	Board
	Devices []Device
}

// An Env is what a machine has of the host.
type Env struct {
	Host host.Host
	// Store keeps open the files that saved states refer to.
	Store *Store
	// Warn hears of what is probably a mistake.
	Warn func(message string)
	// Networks are the switches that its cards lead to. With nil, it has its own.
	Networks *vnet.Networks
}

// A Machine is a board with devices, whose contents last from one power-on to the next. It is for one goroutine.
type Machine struct {
	Board
	Env
	// Debugger, unless nil, is what each power-on waits for.
	Debugger *qemu.Debugger

	program string
	kvm     bool
	devices []Device
	log     *sharedLog

	// memory is the machine's own file for its memory, and lastMemory is the one that the last power-on used. Either may be nil.
	memory, lastMemory *os.File

	// run is nil while the power is off, and lastRun until it has been on.
	run, lastRun *run
	// lastProcess is for other goroutines than the machine's.
	lastProcess atomic.Pointer[qemu.Process]
}

// New returns a machine that is off, and has a copy of the state. All serial output goes to log as it is.
func New(state State, log io.Writer, env Env) (*Machine, error) {
	program, err := env.Host.QEMU(state.Arch)
	if err != nil {
		return nil, err
	}
	if env.Networks == nil {
		env.Networks = &vnet.Networks{}
	}
	m := &Machine{Board: state.Board, Env: env, program: program, kvm: env.Host.KVM(state.Arch) == nil, log: &sharedLog{w: log}}
	if err := m.Load(state); err != nil {
		return nil, errors.Join(err, m.Close())
	}
	return m, nil
}

// Program returns the path of the machine's QEMU.
func (m *Machine) Program() string { return m.program }

// UsesKVM reports whether QEMU is asked for KVM. Once the machine has run, that takes in what its devices allow.
func (m *Machine) UsesKVM() bool {
	if m.lastRun != nil {
		return m.lastRun.launch.KVM
	}
	return m.kvm
}

// Save returns the machine's present state. The machine must be off.
func (m *Machine) Save() (State, error) {
	state := State{Board: m.Board}
	for _, d := range m.devices {
		if d, ok := d.(Stateful); ok {
			if err := d.Save(m.Env); err != nil {
				return State{}, err
			}
		}
		state.Devices = append(state.Devices, clone(d))
	}
	return state, nil
}

// Load replaces the machine's devices with those of a state, and drops what was written to the old ones. The machine must be off.
func (m *Machine) Load(state State) error {
	if err := m.closeDevices(); err != nil {
		return err
	}
	for _, saved := range state.Devices {
		d := clone(saved)
		if d, ok := d.(Stateful); ok {
			if err := d.Open(m.Env); err != nil {
				return err
			}
		}
		m.devices = append(m.devices, d)
	}
	return nil
}

func (m *Machine) closeDevices() (err error) {
	for _, d := range m.devices {
		if d, ok := d.(Stateful); ok {
			err = errors.Join(err, d.Close())
		}
	}
	m.devices = nil
	return err
}

// Close switches the machine off, and drops all that was not saved. It also returns the log's first error.
func (m *Machine) Close() error {
	err := errors.Join(m.Stop(), m.closeDevices(), m.log.Err())
	if m.memory != nil {
		err = errors.Join(err, m.memory.Close())
	}
	m.memory, m.lastMemory = nil, nil
	return err
}
