package device

import (
	"fmt"
	"os"

	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/qemu"
	"github.com/bootproof/bootproof/specs"
)

// buses has QEMU's names for each bus's controller and disk. A disk that needs no controller takes the PCI slot itself.
var buses = map[specs.Bus]struct{ controller, disk string }{
	specs.Virtio: {"", "virtio-blk-pci"},
	specs.NVMe:   {"", "nvme"},
	specs.SATA:   {"ahci", "ide-hd"},
	specs.CDROM:  {"ahci", "ide-cd"},
	specs.USB:    {"qemu-xhci", "usb-storage"},
}

// Attach implements [vm.Device].
func (d *Drive) Attach(l *vm.Launch) error {
	switch {
	case d.journal != nil:
		if err := d.serveJournal(l); err != nil {
			return err
		}
	case d.overlay != nil:
		addWritable(l, d.node(), d.overlay, vm.Qcow2, d.Image)
	default:
		addReadOnly(l, d.node(), d.Image)
	}
	d.addDisk(l)
	return nil
}

// node names the block node that the guest sees.
func (d *Drive) node() string { return fmt.Sprint("slot", d.Slot) }

// id names the disk's device, if it is on a controller.
func (d *Drive) id() string { return fmt.Sprint("drive", d.Slot) }

// addDisk adds the controller, and the disk unless it is unplugged.
func (d *Drive) addDisk(l *vm.Launch) {
	if controller := buses[d.Bus].controller; controller != "" {
		l.Add("-device", fmt.Sprintf("%s,id=controller%d,addr=%#[2]x", controller, d.Slot))
	}
	if d.Unplugged {
		return
	}
	for _, device := range d.diskDevices(l.Machine) {
		l.Add("-device", device)
	}
}

// diskDevices returns what goes on the drive's controller, or in its slot if it needs none.
func (d *Drive) diskDevices(m *vm.Machine) []string {
	// The serial number lets the guest find the drive by its name.
	options := fmt.Sprintf("drive=%s,serial=%s", d.node(), qemu.Quote(fmt.Sprintf("%.20s", d.Name)))
	if d.Bus != specs.CDROM {
		options += fmt.Sprintf(",logical_block_size=%d,physical_block_size=%[1]d", d.SectorSize)
	}
	options += bootIndexOption(m, d.Name)

	bus := buses[d.Bus]
	onController := fmt.Sprintf("id=%s,bus=controller%d.0", d.id(), d.Slot)
	switch {
	case bus.controller == "":
		return []string{fmt.Sprintf("%s,addr=%#x,%s", bus.disk, d.Slot, options)}
	case d.Bus == specs.USB && d.SectorSize != defaultSectorSize:
		// usb-storage takes a block size and does not pass it on to its disk.
		return []string{"usb-bot," + onController, "scsi-hd,bus=" + d.id() + ".0," + options}
	}
	return []string{bus.disk + "," + onController + "," + options}
}

// serveJournal has QEMU reach the drive as a network block device, whose server hears of every write and flush.
func (d *Drive) serveJournal(l *vm.Launch) error {
	ours, theirs, err := qemu.Connection()
	if err != nil {
		return err
	}
	access := "discard=unmap"
	if d.ReadOnly {
		access = "read-only=on"
	}
	l.Add("-blockdev", fmt.Sprintf("node-name=%s,driver=nbd,%s,server.type=fd,server.str=%d", d.node(), access, l.Give(theirs)))

	journal, served := d.journal, make(chan error, 1)
	go func() {
		defer ours.Close()
		served <- journal.Serve(ours)
	}()
	l.OnStop(func() error {
		if err := <-served; err != nil {
			return fmt.Errorf("recording the machine's writes: %w", err)
		}
		return nil
	})
	return nil
}

// addReadOnly adds a block node for each layer of an image. The top one gets the name.
func addReadOnly(l *vm.Launch, name string, image *vm.File) {
	layers, backing := image.Layers(), ""
	for i, layer := range layers {
		node, path := fmt.Sprintf("%s-layer%d", name, i), layer.Path
		if i == len(layers)-1 {
			node = name
		}
		if path == "" {
			path = l.Path(layer.File)
		}
		l.Add("-blockdev", fileNode(node, layer.Format, path)+",read-only=on"+backing)
		backing = ",backing=" + node
	}
}

// addWritable adds a block node for a scratch file, on top of an image unless that is nil.
// It spares the host the flushes, as the file does not outlive the test. A discard zeroes the clusters that it covers.
func addWritable(l *vm.Launch, name string, f *os.File, format vm.Format, below *vm.File) {
	backing := ""
	if below != nil {
		addReadOnly(l, name+"-base", below)
		backing = ",backing=" + name + "-base"
	}
	l.Add("-blockdev", fileNode(name, format, l.Path(f))+",cache.no-flush=on,discard=unmap"+backing)
}

func fileNode(name string, format vm.Format, path string) string {
	return fmt.Sprintf("node-name=%s,driver=%s,file.driver=file,file.filename=%s", name, qemu.Quote(string(format)), qemu.Quote(path))
}
