package runner

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/qcow2"
	"github.com/bootproof/bootproof/internal/inspect"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/runner/internal/qemu"
	"github.com/bootproof/bootproof/specs"
)

// firstSlot is the first PCI slot that no machine type uses itself.
const firstSlot = 2

func (vm *VM) addTPM() (err error) {
	if vm.machine.TPM {
		vm.config.TPM = &qemu.TPM{}
		if vm.config.TPM.Program, err = vm.host.Swtpm(); err == nil {
			vm.tpm, err = vm.scratch(layout.New(0))
		}
	}
	return err
}

// usbFirst returns the drives in the order that they have on the PCI bus,
// which is the order in which firmware tries them when it is told nothing.
func usbFirst(drives []*specs.Drive) []*specs.Drive {
	var usb, others []*specs.Drive
	for _, d := range drives {
		if d.Bus == specs.USB {
			usb = append(usb, d)
		} else {
			others = append(others, d)
		}
	}
	return append(usb, others...)
}

func (vm *VM) addDrives() error {
	for i, d := range usbFirst(vm.machine.Drives) {
		drive, err := vm.newDrive(d)
		if err != nil {
			return d.Wrap(err)
		}
		drive.Slot = firstSlot + i
		vm.config.Drives = append(vm.config.Drives, drive)
	}
	return nil
}

func (vm *VM) newDrive(d *specs.Drive) (drive qemu.Drive, err error) {
	drive = qemu.Drive{Name: d.Name, Bus: d.Bus, SectorSize: cmp.Or(d.SectorSize, 512), Unplugged: d.Unplugged}
	var m medium
	defer func() { vm.media[d.Name] = m }()
	path, size := d.Image.Path, d.Size
	if a := d.Image.Artifact; a != nil {
		path = filepath.Join(vm.opts.Out, a.File())
		if err := vm.readManifest(d); err != nil {
			return drive, err
		}
	}
	if path != "" {
		base, err := vm.open(path)
		if err != nil {
			return drive, err
		}
		if size = cmp.Or(size, base.size); size < base.size {
			return drive, fmt.Errorf("the image has %s, size is %s", bytesize.Format(base.size), bytesize.Format(size))
		}
		m.first, m.layers = base, []*source{base}
		if content, err := base.disk(nil); err == nil && d.SectorSize == 0 {
			if table, err := inspect.ReadTable(content); err == nil {
				drive.SectorSize = int(table.SectorSize)
			}
		}
		if d.ReadOnly || d.Bus == specs.CDROM {
			return drive, nil
		}
	}
	m.size = bytesize.RoundUp(size, int64(drive.SectorSize))
	m.overlay, err = vm.scratch(qcow2.Plan(layout.New(m.size)))
	return drive, err
}

// A wiring is a configuration with the files for one run of QEMU.
type wiring struct {
	qemu.Config
	// theirs are sockets of which QEMU must have the only copy.
	theirs []*os.File
}

func (w *wiring) handOver() {
	for _, f := range w.theirs {
		_ = f.Close() // it was never used here
	}
}

// wire also returns a wiring with an error, to be handed over.
func (vm *VM) wire() (*wiring, error) {
	w := &wiring{Config: vm.config}
	w.Drives, w.MemoryPath = slices.Clone(w.Drives), w.Pass(vm.ram())
	if vm.resumed != nil {
		w.Resume = io.NewSectionReader(vm.resumed.devices, 0, math.MaxInt64)
	}
	if vm.tpm != nil {
		w.TPM = &qemu.TPM{Program: w.TPM.Program, State: vm.tpm}
	}
	if vm.vars != nil {
		w.Code, w.Vars = vm.code.image(&w.Config), qemu.Image{Path: w.Pass(vm.vars), Format: qemu.Raw}
	}
	for i := range w.Drives {
		d := &w.Drives[i]
		m := vm.media[d.Name]
		for _, layer := range m.layers {
			d.Layers = append(d.Layers, layer.image(&w.Config))
		}
		if m.overlay != nil {
			d.Overlay = qemu.Image{Path: w.Pass(m.overlay), Format: qemu.Qcow2}
		}
	}
	return w, vm.recording.connect(w)
}

// readManifest takes note of what the builder knows about a drive's image.
func (vm *VM) readManifest(d *specs.Drive) error {
	m, err := manifest.Read(vm.opts.Out)
	if err != nil {
		return fmt.Errorf("%s is not built: %w", d.Image, err)
	}
	built, _ := manifest.Find(m, d.Image.Artifact.File())
	if built.Of != "" {
		built, _ = manifest.Find(m, built.Of)
	}
	for _, e := range built.Entries {
		// The kernel unpacks into a tmpfs, which may take half of the memory.
		if e.InitrdMemory > vm.machine.Memory/2 {
			vm.opts.Warn(vm.machine.Wrap(fmt.Errorf("the initrds of entry %q take %s, packed and unpacked, which may not fit in %s of memory",
				e.ID, bytesize.Format(e.InitrdMemory), bytesize.Format(vm.machine.Memory))).Error())
		}
	}
	return nil
}
