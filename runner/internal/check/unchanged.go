package check

import (
	"errors"
	"fmt"

	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/device"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
)

// Unchanged asks for drives or partitions to have the bytes that they had when the test began.
type Unchanged struct {
	Places []Place `json:"places"`
}

// A Place is a drive, or one of the partitions that it had at first.
type Place struct {
	Drive     string `json:"drive"`
	Partition string `json:"partition,omitempty"`
}

func unchangedOf(a asked) *Unchanged {
	if len(a.Unchanged) == 0 {
		return nil
	}
	u := &Unchanged{}
	for _, place := range a.Unchanged {
		u.Places = append(u.Places, Place(place))
	}
	return u
}

func (u *Unchanged) verify(m *vm.Machine, _ Mask) (err error) {
	for _, place := range u.Places {
		err = errors.Join(err, place.Compare(m))
	}
	return err
}

// Compare returns a [*diagnose.Failure] if the place has changed, and another error if that cannot be told.
func (p Place) Compare(m *vm.Machine) error {
	d, err := DriveAtRest(m, p.Drive)
	if err != nil {
		return err
	}
	now, err := d.Content()
	if err != nil {
		return err
	}
	first, err := d.First.Content()
	if err != nil {
		return err
	}
	first = layout.Padded(first, now.Size())

	name := fmt.Sprintf("drive %q", p.Drive)
	if p.Partition != "" {
		disk, _ := d.DiskIn(first) // without a table, it has no such partition
		part, err := disk.Part(p.Partition)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		if part.Content == nil {
			return fmt.Errorf("%s: the partition is not on it", name)
		}
		first, now = part.Content, tree.Slice(now, tree.Range{Offset: part.Offset, Length: part.Size})
		name = fmt.Sprintf("%s of %s", part, name)
	}

	at, err := tree.Mismatch(first, now)
	if at >= 0 && err == nil {
		return diagnose.Failf(diagnose.WrongState, "%s has changed, first at byte %d", name, at)
	}
	return err
}

// DriveAtRest returns a drive of a machine that is off.
func DriveAtRest(m *vm.Machine, name string) (*device.Drive, error) {
	d, err := device.FindDrive(m, name)
	if err == nil && m.Running() {
		return nil, ErrPowerOn
	}
	return d, err
}
