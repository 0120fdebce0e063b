package runner

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/format/efivar"
	"github.com/bootproof/bootproof/internal/inspect"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/textfile"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// disk reads a drive as it is now. While the power is on, it may lack the latest writes.
func (vm *VM) disk(name string) (*inspect.Disk, error) {
	if err := vm.machine.CheckDrive(name); err != nil {
		return nil, err
	}
	content, err := vm.media[name].content()
	if err == nil {
		var disk *inspect.Disk
		if disk, err = inspect.ReadDisk(content); err == nil {
			return disk, nil
		}
	}
	return nil, fmt.Errorf("drive %q: %w", name, err)
}

// holders returns the drives that have a partition with an id.
func (vm *VM) holders(partUUID string) (names []string) {
	for _, d := range vm.machine.Drives {
		if disk, err := vm.disk(d.Name); err == nil && slices.ContainsFunc(disk.Parts, func(p *inspect.Part) bool { return p.UUID == partUUID }) {
			names = append(names, d.Name)
		}
	}
	return names
}

// Open opens a file on a drive, whose partition is named by its label, number or type. The
// power must be off. A journal is replayed first, though the drive does not change.
// If there is no such file, the error is [fs.ErrNotExist]. A folder reads as empty.
func (vm *VM) Open(drive, partition, path string) (_ io.Reader, err error) {
	defer vm.tape.add(context.Background(), step{ReadFile: &specs.FileCheck{Drive: drive, Partition: partition, Path: path}})(&err)
	if vm.process != nil {
		return nil, errPowerOn
	}
	disk, err := vm.disk(drive)
	if err != nil {
		return nil, err
	}
	p, err := disk.Part(partition)
	if err != nil {
		return nil, fmt.Errorf("drive %q: %w", drive, err)
	}
	files, err := p.Files()
	if err != nil {
		return nil, fmt.Errorf("drive %q: %w", drive, err)
	}
	n := files.Find(path)
	if n == nil {
		return nil, fmt.Errorf("%s on %s of drive %q: %w", path, p, drive, fs.ErrNotExist)
	}
	if n.Kind != tree.File {
		return bytes.NewReader(nil), nil
	}
	vm.tape.noteOutput(tree.NewReader(n.Content))
	return tree.NewReader(n.Content), nil
}

var errPowerOn = errors.New("a drive can be read only while the machine is switched off")

// SaveDrive writes a drive as it is now to a new, sparse, raw image. The power must be off.
func (vm *VM) SaveDrive(ctx context.Context, drive, path string) error {
	if err := vm.machine.CheckDrive(drive); err != nil || vm.process != nil {
		return cmp.Or(err, errPowerOn)
	}
	content, err := vm.media[drive].content()
	if err != nil {
		return err
	}
	image, err := layout.Of(content)
	if err != nil {
		return err
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	return errors.Join(f.Truncate(image.Size()), image.Write(ctx, f, nil), f.Close())
}

// CheckUnchanged returns a [*Failure] unless a drive, or a partition that it had at first, has the bytes that it had then. The power must be off.
func (vm *VM) CheckUnchanged(place specs.Place) (err error) {
	defer vm.tape.add(context.Background(), step{Check: &specs.Aftermath{Unchanged: []specs.Place{place}}})(&err)
	if err := vm.machine.CheckDrive(place.Drive); err != nil || vm.process != nil {
		return cmp.Or(err, errPowerOn)
	}
	m := vm.media[place.Drive]
	now, err := m.content()
	first, firstErr := m.firstContent()
	if err := cmp.Or(err, firstErr); err != nil {
		return err
	}
	first, name := layout.Padded(first, now.Size()), fmt.Sprintf("drive %q", place.Drive)
	if place.Partition != "" {
		disk, _ := inspect.ReadDisk(first) // without a table, it has no such partition
		p, err := disk.Part(place.Partition)
		if err != nil || p.Content == nil {
			return fmt.Errorf("%s: %w", name, cmp.Or(err, errors.New("the partition is not on it")))
		}
		first, now, name = p.Content, tree.Slice(now, tree.Range{Offset: p.Offset, Length: p.Size}), fmt.Sprintf("%s of %s", p, name)
	}
	at, err := tree.Mismatch(first, now)
	if at >= 0 && err == nil {
		return &Failure{Fault: WrongState, Message: fmt.Sprintf("%s has changed, first at byte %d", name, at)}
	}
	return err
}

// Variable returns a UEFI variable, or nil. A volatile one is as the last power-on has it.
func (vm *VM) Variable(id specs.VariableID) (data []byte, err error) {
	defer vm.tape.add(context.Background(), step{ReadVariable: &id})(&err)
	defer func() { vm.tape.noteOutput(bytes.NewReader(data)) }()
	store, err := vm.store()
	if err != nil {
		return nil, err
	}
	if data, ok := store.Get(efivar.ID(id)); ok {
		return data, nil
	}
	return vm.volatile(efivar.ID(id))
}

// NVRAMOrder returns the titles of the options in BootOrder.
func (vm *VM) NVRAMOrder() (_ []string, err error) {
	defer vm.tape.add(context.Background(), step{ReadOrder: true})(&err)
	store, err := vm.store()
	if err != nil {
		return nil, err
	}
	vm.tape.noteOutput(strings.NewReader(strings.Join(store.BootTitles(), "\n")))
	return store.BootTitles(), nil
}

// check returns a [*Failure] unless the machine, which is off, is as a boot must leave it.
func (vm *VM) check(want specs.Aftermath) (err error) {
	if !reflect.ValueOf(want).IsZero() {
		defer vm.tape.add(context.Background(), step{Check: &want})(&err)
	}
	var errs []error
	if want.NVRAMOrder != nil {
		order, err := vm.NVRAMOrder()
		if err == nil && !slices.Equal(order[:min(len(order), len(want.NVRAMOrder))], want.NVRAMOrder) {
			err = fmt.Errorf("NVRAM's boot order is %q, which does not start with %q", order, want.NVRAMOrder)
		}
		errs = append(errs, err)
	}
	for _, title := range want.NVRAMEntries {
		order, err := vm.NVRAMOrder()
		if err == nil && !slices.Contains(order, title) {
			err = fmt.Errorf("NVRAM's boot order is %q, which lacks %q", order, title)
		}
		errs = append(errs, err)
	}
	for _, place := range want.Unchanged {
		errs = append(errs, vm.CheckUnchanged(place))
	}
	for _, v := range want.Variables {
		errs = append(errs, vm.checkVariable(v))
	}
	for _, f := range want.Files {
		errs = append(errs, vm.checkFile(f))
	}
	if err := errors.Join(errs...); err != nil {
		return &Failure{Fault: WrongState, Message: textfile.Printable(err.Error())}
	}
	return nil
}

func (vm *VM) checkVariable(want specs.VariableCheck) error {
	show := func(data []byte) string {
		if text := efivar.Text(data); len(text) > 1 && bytes.Equal(efivar.UTF16(text), data) {
			return fmt.Sprintf("%.100q", text)
		}
		return fmt.Sprintf("0x%.50x", data)
	}
	switch data, err := vm.Variable(want.VariableID); {
	case err != nil:
		return err
	case want.Absent && data != nil:
		return fmt.Errorf("the variable %s exists, and is %s", want.Name, show(data))
	case !want.Absent && data == nil:
		return fmt.Errorf("there is no variable %s with the guid %s", want.Name, want.Vendor)
	case want.Data != nil && !bytes.Equal(data, want.Data):
		return fmt.Errorf("the variable %s is %s, not %s", want.Name, show(data), show(want.Data))
	}
	return nil
}

func (vm *VM) checkFile(want specs.FileCheck) error {
	r, err := vm.Open(want.Drive, want.Partition, want.Path)
	switch {
	case want.Absent && errors.Is(err, fs.ErrNotExist):
		return nil
	case want.Absent && err == nil:
		return fmt.Errorf("%s exists on drive %q", want.Path, want.Drive)
	case err != nil || want.Content == nil && want.Contains == nil:
		return err
	}
	data, err := io.ReadAll(io.LimitReader(r, limits.InMemory))
	if err != nil {
		return err
	}
	if want.Content != nil && string(data) != *want.Content {
		return fmt.Errorf("%s holds %.200q, not %.200q", want.Path, data, *want.Content)
	}
	for _, m := range want.Contains {
		if err := m.Check(); err != nil && m.IsPattern {
			return err
		}
		if m.IsPattern && !regexp.MustCompile("(?m)"+m.Text).Match(data) || !m.IsPattern && !bytes.Contains(data, []byte(m.Text)) {
			return fmt.Errorf("%s lacks %s; it holds %.200q", want.Path, m, data)
		}
	}
	return nil
}

func (vm *VM) store() (*efivar.Store, error) {
	if vm.vars == nil {
		return nil, errors.New("a BIOS has no variables")
	}
	flash, err := tree.OpenFile(vm.vars, tree.Stamp{})
	if err != nil {
		return nil, err
	}
	return readStore(flash)
}
