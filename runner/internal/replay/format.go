// Package replay makes a bundle of a lab's tape, and plays one again.
//
// format.go has the JSON that is written today. v1.go reads the first release's, with types of its own.
package replay

import (
	"encoding/json"
	"strconv"
	"time"

	"github.com/bootproof/bootproof/internal/tagged"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/runner/internal/bundle"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
)

// formatVersion goes up when a field changes its meaning. A new kind of device, step or
// assertion does not raise it: an earlier release refuses what it does not know, by name.
const formatVersion = 2

// A document is the test in a bundle.
type document struct {
	// Result is as in the output of test --json.
	Result   json.RawMessage `json:"result"`
	Machines []machineRecord `json:"machines"`
	Steps    []stepRecord    `json:"steps"`
	// Omitted are files that were left out, with the reasons.
	Omitted []string `json:"omitted,omitempty"`
	// Masked stands for the secrets that the steps' assertions had.
	Masked bundle.Fingerprints `json:"masked,omitempty"`
	// Secrets are the passwords and keys that a replay must be given.
	Secrets withheld `json:"secrets,omitzero"`
}

// A machineRecord is a machine as it was before its first step.
type machineRecord struct {
	vm.Board
	Devices []part   `json:"devices"`
	Host    hostInfo `json:"host"`
}

// A part is a device or a step.
type part struct {
	Is tagged.Value `json:"is"`
	// Files has the names of its files in the bundle, by their roles.
	Files map[string]string `json:"files,omitempty"`
}

// A stepRecord is a step, and what came of it.
type stepRecord struct {
	// Machine is an index of the document's.
	Machine int `json:"machine"`
	part
	outcome
}

// An outcome is what came of a step. Its fields are those of a lab's entry.
type outcome struct {
	Timeout seconds        `json:"timeout,omitempty"`
	Fault   diagnose.Fault `json:"fault,omitempty"`
	Quiet   seconds        `json:"quiet,omitempty"`
	Output  string         `json:"output,omitempty"`

	Bystander string `json:"bystander,omitempty"`
}

// seconds is a duration that is written as a number of seconds.
type seconds time.Duration

func (s seconds) MarshalJSON() ([]byte, error) {
	return strconv.AppendFloat(nil, time.Duration(s).Seconds(), 'f', 3, 64), nil
}

func (s *seconds) UnmarshalJSON(data []byte) error {
	d, err := time.ParseDuration(string(data) + "s")
	*s = seconds(d)
	return err
}
