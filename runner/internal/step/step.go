// Package step has what a test can do to a machine, a file for each kind.
//
// A step is a struct that implements [lab.Step], and a line in the table below.
// Its exported fields are what a bundle holds, so it replays with no more work.
// Test blocks become steps in spec.go and action.go, and a script's commands become the same ones through package runner.
package step

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/bootproof/bootproof/internal/tagged"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/runner/internal/lab"
)

// Kinds lists the steps. The names are part of a bundle's format.
var Kinds = tagged.Table[lab.Step]{
	"power_on":      &PowerOn{},
	"power_off":     &PowerOff{},
	"finish":        &Finish{},
	"write_back":    &WriteBack{},
	"cut_power":     &CutPower{},
	"sweep_after":   &SweepAfter{},
	"wait":          &Wait{},
	"send":          &Send{},
	"link":          &Link{},
	"join":          &Join{},
	"plug":          &Plug{},
	"set_bootenv":   &SetBootEnv{},
	"set_lps":       &SetLPS{},
	"set_policy":    &SetPolicy{},
	"reset_nvram":   &ResetNVRAM{},
	"verify":        &Verify{},
	"compare":       &Compare{},
	"read_file":     &ReadFile{},
	"read_variable": &ReadVariable{},
	"read_order":    &ReadOrder{},
	"save":          &Save{},
	"restore":       &Restore{},
	"bring_folders": &BringFolders{},
	"run":           &Run{},
	"put":           &Put{},
	"get":           &Get{},
	"unit":          &Unit{},
	"healthy":       &Healthy{},
	"port":          &Port{},
	"http":          &HTTP{},
	"reboot":        &Reboot{},
	"screen":        &Screen{},
	"window":        &Window{},
	"type":          &Type{},
	"press":         &Press{},
	"click":         &Click{},
	"screenshot":    &Screenshot{},
}

// A Starter is a step with which a new power-on begins.
type Starter interface {
	lab.Step
	startsQEMU()
}

// An Asserter is a step that compares text with what a machine says. A secret in that text needs a fingerprint in a bundle.
type Asserter interface {
	lab.Step
	Assertions() json.Marshaler
}

var errNotAGuest = errors.New("only a guest can do that")

// need returns the machine's device of the type T.
func need[T interface {
	vm.Device
	comparable
}](m *lab.Machine, what string) (T, error) {
	var none T
	if d := vm.Find[T](m.VM); d != none {
		return d, nil
	}
	return none, fmt.Errorf("machine.%s has no %s", m.VM.Name, what)
}
