// Package qemu runs QEMU: its command line, its process and its monitor.
package qemu

import (
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/specs"
)

// The descriptors that QEMU inherits. Those of Config.Files follow.
const (
	serialFD = 3 + iota
	monitorFD
	tpmFD
	cableFD
	debuggerFD
	screenFD
	firstFileFD
)

// NetworkSlot is the network device's place on the PCI bus: after every drive.
const NetworkSlot = 0x1E

// A Config is a machine for one power-on.
type Config struct {
	Arch arch.Arch
	KVM  bool
	// MemoryPath is a file of at least Memory bytes that holds the guest's memory, or AnonymousMemory, or empty if no other process needs it.
	Memory     int64
	MemoryPath string
	TPM        *TPM
	CPUs       int
	// Code and Vars are the firmware, unless there is a BIOS or a Direct boot.
	Code, Vars Image
	BIOS       bool
	Direct     *Direct
	Helpers    []Helper
	Drives     []Drive
	// Forced keeps the firmware from all that has no boot index, even if nothing has.
	Forced bool
	// Policy, unless empty, is told to EVE's firmware.
	Policy           specs.BootPolicy
	NetworkBootIndex int
	Network          *specs.Network
	// CableMAC, unless nil, is that of a network card that leads to Process.Cable, and nowhere else.
	CableMAC net.HardwareAddr
	Display  bool
	// Resume, unless nil, is what Save wrote. The machine then goes on from there, and leaves its memory's file as it is.
	Resume io.Reader
	// Debugger may be nil.
	Debugger *Debugger
	// Files are open files that images refer to; see Pass.
	Files []*os.File
}

// Format is the format of an image.
type Format string

// The formats.
const (
	Raw   Format = "raw"
	Qcow2 Format = "qcow2"
	NBD   Format = "nbd" // see Config.Connect
)

// An Image is a file that QEMU opens. The zero value is none.
type Image struct {
	Path   string
	Format Format
}

// A Drive has a controller of its own, so that its PCI slot identifies it in the firmware's messages.
type Drive struct {
	Name       string
	Bus        specs.Bus
	Slot       int
	SectorSize int
	// Layers, from the bottom up, are never written. Without an Overlay the drive is read-only; without Layers it is blank.
	Layers  []Image
	Overlay Image
	// BootIndex counts from 1. Once any drive has one, the firmware passes over those that do not.
	BootIndex int
	Unplugged bool
}

// Pass returns the path by which QEMU will reach f, which need not have a name.
func (c *Config) Pass(f *os.File) string {
	c.Files = append(c.Files, f)
	return c.path(f)
}

// Connect returns the image that a server of network block devices has, at the other end of a socket.
func (c *Config) Connect(socket *os.File) Image {
	c.Pass(socket)
	return Image{Path: fmt.Sprint(c.fd(socket)), Format: NBD}
}

func (c *Config) fd(f *os.File) int { return firstFileFD + slices.Index(c.Files, f) }

func (c *Config) path(f *os.File) string { return fmt.Sprint("/dev/fd/", c.fd(f)) }

// File undoes Pass.
func (c *Config) File(path string) *os.File {
	return c.Files[slices.IndexFunc(c.Files, func(f *os.File) bool { return c.path(f) == path })]
}

// AnonymousMemory has no file, and can be shared with a Helper.
const AnonymousMemory = "memfd"

func (c *Config) memory() string {
	switch options := fmt.Sprint(",id=ram,size=", c.Memory); {
	case c.MemoryPath == "":
		return "memory-backend-ram" + options
	case c.MemoryPath == AnonymousMemory:
		return "memory-backend-memfd" + options + ",share=on"
	case c.Resume != nil:
		return "memory-backend-file" + options + ",share=off,mem-path=" + quote(c.MemoryPath)
	default:
		return "memory-backend-file" + options + ",share=on,mem-path=" + quote(c.MemoryPath)
	}
}

func (c *Config) machine() string {
	machine := map[arch.Arch]string{arch.AMD64: "q35", arch.ARM64: "virt,gic-version=max"}[c.Arch] + ",memory-backend=ram"
	switch {
	case c.BIOS:
		return machine + ",graphics=off" // SeaBIOS then writes to the serial port
	case c.Direct == nil:
		return machine + ",pflash0=code,pflash1=vars"
	case c.Arch == arch.AMD64:
		return machine + ",sata=off,smbus=off,smm=off" // each would be probed
	}
	return machine
}

// Args returns the command line. The machine starts paused, so that no event
// is missed, and QEMU exits on a reset, so that nothing runs after one unseen.
func (c *Config) Args() []string {
	args := []string{
		"-nodefaults", "-no-user-config", "-display", "none", "-S", "-no-reboot",
		"-machine", c.machine(), "-object", c.memory(),
		"-cpu", c.cpu(), "-smp", fmt.Sprint(c.CPUs), "-m", fmt.Sprintf("%dM", bytesize.CeilDiv(c.Memory, bytesize.MiB)),
		"-chardev", fmt.Sprint("socket,id=serial,fd=", serialFD), "-serial", "chardev:serial",
		"-chardev", fmt.Sprint("socket,id=qmp,server=on,wait=off,fd=", monitorFD), "-mon", "chardev=qmp,mode=control",
	}
	if c.Direct == nil && !c.BIOS {
		args = append(args, "-blockdev", c.Code.node("code")+",read-only=on", "-blockdev", c.Vars.writable("vars"))
	}
	if c.KVM {
		args = append(args, "-accel", "kvm") // QEMU goes on to the next if this one fails
	}
	args = append(args, "-accel", "tcg")
	for _, d := range c.Drives {
		args = append(args, d.args()...)
	}
	if c.BIOS && c.Forced {
		args = append(args, "-boot", "strict=on")
	}
	if c.Policy != "" {
		args = append(args, "-fw_cfg", "name=opt/eve.bootorder,string="+quote(string(c.Policy)))
	}
	if c.Forced && c.NetworkBootIndex == 0 && !slices.ContainsFunc(c.Drives, func(d Drive) bool { return d.BootIndex > 0 && !d.Unplugged }) {
		// An order must name something to shut out the rest, so it names an empty CD drive.
		args = append(args, "-device", fmt.Sprintf("ahci,id=decoy,addr=%#x", NetworkSlot-1), "-device", "ide-cd,bus=decoy.0,bootindex=1")
	}
	if c.Resume != nil {
		args = append(args, "-incoming", "defer")
	}
	return slices.Concat(args, c.tpmArgs(), c.networkArgs(), c.directArgs(), c.displayArgs(), c.debuggerArgs())
}

func (c *Config) cpu() string {
	if c.Arch == arch.ARM64 && !c.KVM {
		return "cortex-a72" // emulating the pointer authentication of "max" takes minutes
	}
	return "max"
}

// quote protects a value in a list of options.
func quote(value string) string { return strings.ReplaceAll(value, ",", ",,") }

func (i Image) node(name string) string {
	return fmt.Sprintf("node-name=%s,driver=%s,file.driver=file,file.filename=%s", name, i.Format, quote(i.Path))
}

// writable spares the host the flushes of a file, which does not outlive the test. A server has to hear of them.
func (i Image) writable(name string) string {
	if i.Format == NBD {
		return fmt.Sprintf("node-name=%s,driver=nbd,server.type=fd,server.str=%s", name, i.Path)
	}
	return i.node(name) + ",cache.no-flush=on"
}

// node names a layer. The overlay comes after the last.
func (d Drive) node(layer int) string { return fmt.Sprintf("slot%d-layer%d", d.Slot, layer) }

func (d Drive) args() []string {
	var args []string
	backing := ""
	for i, layer := range d.Layers {
		args = append(args, "-blockdev", layer.node(d.node(i))+",read-only=on"+backing)
		backing = ",backing=" + d.node(i)
	}
	if d.Overlay.Path != "" {
		args = append(args, "-blockdev", d.Overlay.writable(d.node(len(d.Layers)))+backing)
	}
	if controller := map[specs.Bus]string{specs.USB: "qemu-xhci", specs.SATA: "ahci", specs.CDROM: "ahci"}[d.Bus]; controller != "" {
		args = append(args, "-device", fmt.Sprintf("%s,id=controller%d,addr=%#[2]x", controller, d.Slot))
	}
	for _, device := range d.devices() {
		if !d.Unplugged {
			args = append(args, "-device", device)
		}
	}
	return args
}

func (d Drive) id() string { return fmt.Sprint("drive", d.Slot) }

// devices returns what goes on the drive's controller, or in its slot if it needs none.
func (d Drive) devices() []string {
	top := len(d.Layers)
	if d.Overlay.Path == "" {
		top--
	}
	// The serial number lets the guest find the drive by its name.
	disk := fmt.Sprintf("drive=%s,serial=%s", d.node(top), quote(fmt.Sprintf("%.20s", d.Name)))
	if d.Bus != specs.CDROM {
		disk += fmt.Sprintf(",logical_block_size=%d,physical_block_size=%[1]d", d.SectorSize)
	}
	disk += bootIndex(d.BootIndex)
	behind := fmt.Sprintf("id=%s,bus=controller%d.0", d.id(), d.Slot)
	switch {
	case d.Bus == specs.USB && d.SectorSize != 512:
		// usb-storage takes a block size and does not pass it on to its disk.
		return []string{"usb-bot," + behind, "scsi-hd,bus=" + d.id() + ".0," + disk}
	case d.Bus == specs.NVMe:
		return []string{fmt.Sprintf("nvme,addr=%#x,%s", d.Slot, disk)}
	case d.Bus == specs.USB, d.Bus == specs.SATA, d.Bus == specs.CDROM:
		return []string{map[specs.Bus]string{specs.USB: "usb-storage,", specs.SATA: "ide-hd,", specs.CDROM: "ide-cd,"}[d.Bus] + behind + "," + disk}
	}
	return []string{fmt.Sprintf("virtio-blk-pci,addr=%#x,%s", d.Slot, disk)}
}

func bootIndex(index int) string {
	if index == 0 {
		return ""
	}
	return fmt.Sprint(",bootindex=", index)
}

func (c *Config) networkArgs() []string {
	// UEFI has a driver of its own. A BIOS needs the card's ROM.
	card := fmt.Sprintf("virtio-net-pci,netdev=net,addr=%#x", NetworkSlot) + bootIndex(c.NetworkBootIndex)
	if !c.BIOS {
		card += ",romfile="
	}
	if c.CableMAC != nil {
		return []string{"-netdev", fmt.Sprint("socket,id=net,fd=", cableFD), "-device", card + ",mac=" + c.CableMAC.String()}
	}
	n := c.Network
	if n == nil {
		return nil
	}
	backend := "user,id=net"
	if n.Mode == specs.Isolated {
		backend += ",restrict=on"
	}
	for _, f := range n.Forwards {
		backend += fmt.Sprintf(",hostfwd=tcp:127.0.0.1:%d-:%d", f.Host, f.Guest)
	}
	return []string{"-netdev", backend, "-device", card}
}
