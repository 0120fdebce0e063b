package replay

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/secret"
	"github.com/bootproof/bootproof/internal/tagged"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/device"
	"github.com/bootproof/bootproof/runner/internal/bundle"
	"github.com/bootproof/bootproof/runner/internal/lab"
	"github.com/bootproof/bootproof/runner/internal/step"
)

// A Bundle is one that has been unpacked into temporary files. It may be anyone's.
type Bundle struct {
	// Result is the JSON of the test's result.
	Result json.RawMessage

	test  bundle.Test
	files map[string]*os.File

	withheld withheld
	restorer *secret.Restorer
}

// A recording is the test in a bundle of any version, ready to be played once.
type recording struct {
	result   json.RawMessage
	machines []recordedMachine
	steps    []recordedStep
	// lost says what a replay lacks of the test.
	lost   []string
	masked bundle.Fingerprints
}

type recordedMachine struct {
	vm.State
	host hostInfo
}

type recordedStep struct {
	// number is the step's in the bundle, from 1.
	number  int
	machine int
	lab.Step
	outcome
}

// ErrNoFailure means that a bundle has nothing to replay.
var ErrNoFailure = errors.New("it holds no failed test")

// Open unpacks a bundle.
func Open(ctx context.Context, r io.Reader, h host.Host) (_ *Bundle, err error) {
	b := &Bundle{}
	if b.test, b.files, err = bundle.Read(ctx, r, formatVersion, h.TempFile); err != nil {
		return nil, errors.Join(err, b.Close())
	}
	if err := b.readWithheld(); err != nil {
		return nil, errors.Join(err, b.Close())
	}
	if len(b.NeededSecrets()) > 0 {
		return b, nil // the rest cannot be read without them
	}
	recorded, err := b.decode()
	if err != nil {
		return nil, errors.Join(err, b.Close())
	}
	b.Result = recorded.result
	return b, nil
}

// Close drops the files.
func (b *Bundle) Close() (err error) {
	for _, f := range b.files {
		err = errors.Join(err, f.Close())
	}
	b.files = nil
	return err
}

func (b *Bundle) decode() (*recording, error) {
	if err := lackOf(b.NeededSecrets()); err != nil {
		return nil, err
	}
	decode := b.decodeCurrent
	if b.test.Version == 1 {
		decode = b.decodeV1
	}
	r, err := decode()
	if err == nil && (len(r.machines) == 0 || len(r.steps) == 0) {
		return nil, fmt.Errorf("%w in format version %d", ErrNoFailure, b.test.Version)
	}
	return r, err
}

func (b *Bundle) decodeCurrent() (*recording, error) {
	var doc document
	if err := json.Unmarshal(b.test.JSON, &doc); err != nil || len(doc.Machines) == 0 {
		return &recording{}, err
	}
	if !doc.Masked.ArePlausible() {
		return nil, errors.New("the fingerprints of its secrets are damaged")
	}
	r := &recording{result: doc.Result, masked: doc.Masked}
	r.addOmitted(doc.Omitted)

	for _, m := range doc.Machines {
		state := vm.State{Board: m.Board}
		for i, stored := range m.Devices {
			d, err := unpack(b, device.Kinds(), stored)
			if err != nil {
				return nil, fmt.Errorf("device %d: %w", i+1, err)
			}
			state.Devices = append(state.Devices, d)
		}
		r.machines = append(r.machines, recordedMachine{state, m.Host})
	}
	for i, stored := range doc.Steps {
		s, err := unpack(b, step.Kinds, stored.part)
		if err != nil {
			return nil, fmt.Errorf("step %d: %w", i+1, err)
		}
		if stored.Machine < 0 || stored.Machine >= len(r.machines) {
			return nil, fmt.Errorf("step %d: the bundle has no machine %d", i+1, stored.Machine)
		}
		r.steps = append(r.steps, recordedStep{number: i + 1, machine: stored.Machine, Step: s, outcome: stored.outcome})
	}
	return r, nil
}

func (r *recording) addOmitted(files []string) {
	for _, omitted := range files {
		r.lost = append(r.lost, "left out "+omitted)
	}
}

// unpack undoes pack.
func unpack[T any](b *Bundle, kinds tagged.Table[T], stored part) (T, error) {
	editValue(stored.Is, b.restorer.Restore)
	v, err := kinds.Decode(stored.Is)
	if err := errors.Join(b.restorer.Err(), err); err != nil {
		return v, err
	}
	fields := filesOf(v)
	for role, name := range stored.Files {
		if fields[role] == nil {
			return v, fmt.Errorf("%w: the file %q", tagged.ErrUnknown, role)
		}
		if *fields[role], err = b.file(name); err != nil {
			return v, err
		}
	}
	return v, nil
}

// file returns one of the bundle's, or nil for an empty name.
// It is raw whatever it looks like, as a qcow2 image could name a file of the host.
func (b *Bundle) file(name string) (*vm.File, error) {
	switch {
	case name == "":
		return nil, nil
	case b.files[name] == nil:
		return nil, fmt.Errorf("the bundle has no file %q", name)
	}
	return b.restoreIn(vm.RawImage(name, b.files[name]))
}
