package runner

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/bootproof/bootproof/internal/host"

	"github.com/bootproof/bootproof/internal/inspect"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/qcow2"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/runner/internal/qemu"
	"github.com/bootproof/bootproof/specs"
)

// firstSlot is the first PCI slot that no machine type uses itself.
const firstSlot = 2

// A source is an image file that the VM holds open, so that a build which
// replaces it between two boots does not change the disk under the overlay.
type source struct {
	qemu.Image
	file *os.File
	size int64 // as the guest sees it
}

func (vm *VM) open(path string) (source, error) {
	if info, err := os.Stat(path); err == nil && (!info.Mode().IsRegular() || info.Size() == 0) {
		return source{}, fmt.Errorf("%s is empty or not a regular file", path)
	}
	f, err := os.Open(path)
	if err != nil {
		return source{}, err
	}
	s := source{Image: qemu.Image{Path: vm.config.Pass(f), Format: qemu.Raw}, file: f}
	if size, ok := qcow2.VirtualSize(f); ok {
		// Its backing file, if it has one, is found from its real path.
		s.Format, s.size = qemu.Qcow2, size
		s.Path, err = filepath.Abs(path)
		return s, err
	}
	s.size, err = f.Seek(0, io.SeekEnd)
	return s, err
}

// scratch writes an image to a file that vanishes with the VM, and returns that with its path for QEMU.
func scratch(h host.Host, c *qemu.Config, image *layout.Image) (*os.File, string, error) {
	f, err := h.TempFile()
	if err != nil {
		return nil, "", err
	}
	return f, c.Pass(f), cmp.Or(f.Truncate(image.Size()), image.Write(context.Background(), f, nil))
}

// disk returns what a guest sees of an image.
func (s source) disk() (tree.Content, error) {
	c, err := tree.OpenFile(s.file, tree.Stamp{})
	if err != nil || s.Format != qemu.Qcow2 {
		return c, err
	}
	return qcow2.Read(c, nil)
}

func (vm *VM) addTPM() (err error) {
	if vm.machine.TPM {
		vm.config.TPM = &qemu.TPM{}
		if vm.config.TPM.Program, err = vm.host.Swtpm(); err == nil {
			vm.config.TPM.State, _, err = scratch(vm.host, &vm.config, layout.New(0))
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
		drive.Base, m.base = base.Image, &base
		if content, err := base.disk(); err == nil && d.SectorSize == 0 {
			if table, err := inspect.ReadTable(content); err == nil {
				drive.SectorSize = int(table.SectorSize)
			}
		}
		if d.ReadOnly || d.Bus == specs.CDROM {
			return drive, nil
		}
	}
	drive.Overlay.Format = qemu.Qcow2
	m.overlay, drive.Overlay.Path, err = scratch(vm.host, &vm.config, qcow2.Plan(layout.New(bytesize.RoundUp(size, int64(drive.SectorSize)))))
	return drive, err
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
