package vm

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/bootproof/bootproof/internal/vm/powercut"
)

// A Recordable device can lose writes when the power is cut.
type Recordable interface {
	Device
	// Record adds the device to a journal, which takes its writes from then on.
	// It returns nil if it cannot be written to, unless its reads matter too.
	Record(j *powercut.Journal, forReads bool) (*powercut.Drive, error)
	// Rewind gives a copy of the saved device the contents that it had at a cut.
	Rewind(Env, *powercut.View) error
}

// A Recording is all that one power-on has written, in order.
type Recording struct {
	Journal *powercut.Journal
	// Drives has each device's part of the journal, by the device's index. It is nil for most.
	Drives []*powercut.Drive

	// KeepUntil, unless zero, is the time of the last write that the machine itself is left with. A sweep covers the later ones too.
	KeepUntil time.Time

	// End is when the power went, and last is the machine then, without the writes to its drives. [Machine.EndRecording] sets them.
	End  time.Time
	last State
}

// Record has a journal take the writes of the next power-on. The machine must be off.
func (m *Machine) Record() (*Recording, error) { return m.record(false) }

// RecordAllDrives is [Machine.Record] that takes in the read-only drives too.
func (m *Machine) RecordAllDrives() (*Recording, error) { return m.record(true) }

func (m *Machine) record(forReads bool) (*Recording, error) {
	data, err := m.Host.TempFile()
	if err != nil {
		return nil, err
	}
	m.Store.Keep(data)

	r := &Recording{Journal: powercut.NewJournal(data), Drives: make([]*powercut.Drive, len(m.devices))}
	for i, d := range m.devices {
		if d, ok := d.(Recordable); ok {
			if r.Drives[i], err = d.Record(r.Journal, forReads); err != nil {
				return nil, err
			}
		}
	}
	return r, nil
}

// Tap takes serial output, so that NVRAM is known as it was at each line. See [Power].
func (r *Recording) Tap(text []byte) {
	if bytes.IndexByte(text, '\n') >= 0 {
		_ = r.Journal.Look() // an error comes again at the end
	}
}

// EndRecording gives a machine that is off all that it wrote. With a time that is not zero,
// the power counts as cut then: the drives get only what they had flushed by that time.
func (m *Machine) EndRecording(r *Recording, cut time.Time) (err error) {
	if err := r.Journal.Look(); err != nil {
		return fmt.Errorf("recording the machine's writes: %w", err)
	}
	if r.last, err = m.Save(); err != nil {
		return err
	}
	r.End = time.Now()
	left := r.Journal.At(cmp.Or(r.KeepUntil, r.End)).Whole()
	if !cut.IsZero() {
		r.End, left = cut, r.Journal.At(cut)
	}
	state, err := r.CrashState(m.Env, left)
	if err != nil {
		return err
	}
	return m.Load(state)
}

// CrashState returns the machine as a cut has left it. The recording must have ended.
func (r *Recording) CrashState(env Env, cut powercut.State) (State, error) {
	state := State{Board: r.last.Board, Devices: slices.Clone(r.last.Devices)}
	for i, drive := range r.Drives {
		if drive == nil {
			continue
		}
		d := clone(state.Devices[i]).(Recordable)
		if err := d.Rewind(env, cut.View(drive)); err != nil {
			return State{}, err
		}
		state.Devices[i] = d
	}
	return state, nil
}
