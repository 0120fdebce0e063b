package specs

import (
	"cmp"
	"fmt"
	"os"
	"regexp"
	"slices"

	"github.com/google/uuid"

	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/suggest"
)

const (
	// DefaultMemory is that of a machine or guest that names none.
	DefaultMemory = 512 * bytesize.MiB
	// MaxDrives is how many a machine can have. Each takes a slot on the PCI bus.
	MaxDrives = 16
)

// A Machine is a virtual machine.
type Machine struct {
	Block
	Arch   Arch
	Memory int64
	CPUs   int
	Drives []*Drive
	// ID is what a profile server knows it by.
	ID uuid.UUID
	// BootOrder is what its controller gives it.
	BootOrder BootOrder
	// Device may be nil.
	Device *Device
	// Firmware is nil for the host's.
	Firmware *Firmware
	NVRAM    NVRAM
	TPM      bool
	// Display gives it a screen, of which a failure keeps a picture.
	Display bool
	// Network is nil if the machine has no card on QEMU's own network.
	Network *Network
	// NICs are its cards on the spec's networks, where it is known as Hostname.
	NICs     []*NIC
	Hostname string
	// Netboot, unless nil, takes the place of Network. A machine that has NICs netboots by the first.
	Netboot *Netboot
	// Login is nil if steps use the shell that is on the console.
	Login *Login
	// Credentials are for systemd, by name. SMBIOS are OEM strings, or fields in the form "type=1,serial=A1".
	Credentials map[string]string
	SMBIOS      []string
	// CloudInit, unless nil, gives the machine a NoCloud drive.
	CloudInit *CloudInit
	// Platform is empty in a machine that no spec describes, which has UEFI.
	Platform Platform
}

// Bus is how a drive is attached.
type Bus string

// The buses.
const (
	Virtio Bus = "virtio"
	NVMe   Bus = "nvme"
	SATA   Bus = "sata"
	USB    Bus = "usb"
	CDROM  Bus = "cdrom"
)

// A Drive is an image, or a blank disk if Image is zero.
type Drive struct {
	Block
	Bus   Bus
	Image Input
	// Raw gives the guest the image's bytes as they are. Otherwise its content tells its form and its compression.
	Raw bool
	// Size is zero if it is the image's.
	Size int64
	// SectorSize is zero if it is to be read from the image.
	SectorSize int
	ReadOnly   bool
	// Unplugged is set for a USB drive that starts out of its socket.
	Unplugged bool
}

// Firmware is UEFI code and the variable store that goes with it.
type Firmware struct{ Code, Vars string }

// NetworkMode is what a guest's network reaches.
type NetworkMode string

// The network modes.
const (
	Isolated NetworkMode = "isolated" // nothing
	NAT      NetworkMode = "nat"      // all that the host does
)

// A Network is a network device.
type Network struct {
	Mode     NetworkMode
	Forwards []Forward
}

// A Forward leads a TCP port on the host's loopback to a port of the guest.
type Forward struct {
	Name string
	// Host is zero if the system chooses it.
	Host, Guest int
}

// Machine returns the machine of that name. Failing that, it returns a default
// machine whose one drive, "disk", is the disk of that name or the file at path.
// It works on the zero Spec too.
func (s *Spec) Machine(name, path string) (*Machine, error) {
	var known []string
	for _, m := range s.Machines {
		if name == m.Name || name == m.Address() {
			return m, nil
		}
		known = append(known, m.Name)
	}
	drive := &Drive{Block: Block{Type: "drive", Name: "disk"}, Bus: defaultBus(path), Image: Input{Path: path}}
	_, missing := os.Stat(path)
	for _, a := range s.Artifacts {
		if d, ok := a.(*Disk); ok && (name == d.Name || name == d.Address()) {
			drive.Image, drive.SectorSize, missing = Input{Artifact: d}, d.SectorSize, nil
		}
	}
	if missing != nil {
		return nil, fmt.Errorf("there is no machine, disk or image file %q%s", name, cmp.Or(suggest.Hint(name, known), similarFile(path)))
	}
	return &Machine{
		Block: Block{Type: "machine", Name: name}, Arch: cmp.Or(s.Image.Arch, arch.AMD64),
		Memory: DefaultMemory, CPUs: 1, Drives: []*Drive{drive},
	}, nil
}

// isoName matches the name of an ISO image, which may be compressed.
var isoName = regexp.MustCompile(`(?i)\.iso(\.(gz|bz2|xz|zst|lz4))?$`)

func defaultBus(path string) Bus {
	if isoName.MatchString(path) {
		return CDROM
	}
	return Virtio
}

// CheckDrive reports an error, with a hint, if the machine has no drive of that name.
//
// Deprecated: It was exported for package runner, whose methods check the names that they are given.
func (m *Machine) CheckDrive(name string) error {
	var names []string
	for _, d := range m.Drives {
		names = append(names, d.Name)
	}
	if slices.Contains(names, name) {
		return nil
	}
	return fmt.Errorf("%s has no drive %q%s", m.Address(), name, suggest.Hint(name, names))
}

// CheckOrder reports what is wrong with a boot order for this machine.
func (m *Machine) CheckOrder(order BootOrder) error {
	for i, name := range order.Drives {
		if slices.Contains(order.Drives[:i], name) {
			return fmt.Errorf("%q occurs twice", name)
		}
		if err := m.CheckBootable(name); err != nil {
			return err
		}
	}
	return nil
}

// CheckBootable is CheckDrive, but also takes the network device.
//
// Deprecated: It was exported for package runner, whose methods check the names that they are given.
func (m *Machine) CheckBootable(name string) error {
	if name == NetworkDrive && (m.Network != nil || m.Netboot != nil || m.NICs != nil) {
		return nil
	}
	return m.CheckDrive(name)
}

// Artifacts returns what must be built before the machine can start.
func (m *Machine) Artifacts() []Artifact { return append(m.images(), m.siteArtifacts("")...) }

// siteArtifacts leaves it to the runner to say what is wrong with a site.
func (m *Machine) siteArtifacts(bootEnv string) []Artifact {
	if site, err := m.Site(bootEnv); err == nil {
		return site.Artifacts()
	}
	return nil
}

func (m *Machine) images() (all []Artifact) {
	for _, d := range m.Drives {
		if d.Image.Artifact != nil {
			all = append(all, d.Image.Artifact)
		}
	}
	return all
}

const overridesNVRAM = "the firmware obeys boot_order by rewriting NVRAM, so this overrides the order"

func declareMachine(b *body) declaration {
	m := &Machine{Block: b.Block, ID: get(b, "id", asUUID, b.l.imageSettings().deriveID(b.Address()))}
	return declaration{model: m, attributes: map[string]cty.Value{"id": cty.StringVal(m.ID.String())}, decode: func() {
		if m.Device, _ = lookup(b, "device", refTo[*Device](b, "device")); m.Device != nil {
			if i := slices.IndexFunc(m.Device.Machines, func(other *Machine) bool { return other.ID == m.ID }); i >= 0 {
				b.fail("id", "%s has the same, on the same device", m.Device.Machines[i].Address())
			}
			m.Device.Machines = append(m.Device.Machines, m)
		}
		m.Arch = b.l.spec.Image.Arch
		m.Memory = get(b, "memory", sizeFrom(64*bytesize.MiB), DefaultMemory)
		m.CPUs = get(b, "cpus", between(1, 255), 1)
		if m.Drives = readAll(b, named, "drive", decodeDrive); len(m.Drives) > MaxDrives {
			b.failBlock("a machine has at most %d drives", MaxDrives)
		}
		m.BootOrder = decodeBootOrder(b, "boot_order")
		m.Display, _ = lookup(b, "display", asBool)
		m.TPM, _ = lookup(b, "tpm", asBool)
		b.readOptional("nvram", func(b *body) { m.NVRAM = decodeNVRAM(b, m) })
		if !m.BootOrder.IsZero() && len(m.NVRAM.Order) > 0 {
			b.l.warn(b.rangeOf("boot_order"), "%s", overridesNVRAM+" that the nvram block sets")
		}
		if m.NVRAM.MicrosoftKeys && b.children(unlabelled, "firmware") != nil {
			b.failBlock("microsoft_keys chooses among the host's firmware; with a firmware block, give vars that have the keys")
		}
		b.readOptional("firmware", func(b *body) {
			m.Firmware = &Firmware{Code: need(b, "code", b.pathTo(aFile)), Vars: need(b, "vars", b.pathTo(aFile))}
		})
		b.readOptional("network", func(b *body) {
			m.Network = &Network{Mode: get(b, "mode", oneOf(Isolated, NAT), Isolated), Forwards: readAll(b, named, "forward", decodeForward)}
		})
		m.decodeNetboot(b)
		m.decodeNICs(b)
		m.decodeLogin(b)
		m.decodeProvisioning(b)
		if err := m.CheckOrder(m.BootOrder); err != nil && !b.incomplete {
			b.fail("boot_order", "%v", err)
		}
	}}
}

func decodeDrive(b *body) *Drive {
	d := &Drive{Block: b.Block}
	if b.isNull("image") && b.isNull("size") {
		b.lacks("needs an image, or a size for a blank disk")
	}
	// The image may be made between this check and the boot, as a script would.
	d.Image = b.input("image", anythingOrNothing)
	b.onlyWith(d.Image.URL != "" || b.failed("image"), "a URL", "sha256")
	if d.Image.isFetched() {
		d.Image = Input{Artifact: b.l.download(b, d.Image)}
	}
	name := d.Image.Path
	if d.Image.Artifact != nil {
		name = d.Image.Artifact.File()
	} else if name != "" {
		if _, err := os.Stat(d.Image.Path); err != nil {
			_, err := b.pathTo(aFile)(b.value("image"))
			b.l.warn(b.rangeOf("image"), "image: %v", err)
		}
	}
	d.Bus = get(b, "bus", oneOf(Virtio, NVMe, SATA, USB, CDROM), defaultBus(name))
	d.Raw = get(b, "format", oneOf("auto", "raw"), "auto") == "raw"
	d.Size, _ = lookup(b, "size", sizeFrom(bytesize.MiB))
	d.SectorSize, _ = lookup(b, "sector_size", asSectorSize)
	if d.Name == NetworkDrive {
		b.failBlock("a boot order calls the network device %q; give the drive another name", d.Name)
	}
	d.Unplugged = !get(b, "plugged", asBool, true)
	b.onlyWith(d.Bus == USB || b.failed("bus"), `bus = "usb"`, "plugged")
	d.ReadOnly, _ = lookup(b, "read_only", asBool)
	b.onlyWith(d.Bus != CDROM, "a bus other than cdrom", "size", "sector_size")
	b.onlyWith(d.Bus != SATA && d.Bus != NVMe, "the virtio, usb and cdrom buses", "read_only")
	b.l.later(func() {
		disk, _ := d.Image.Artifact.(*Disk)
		if e, ok := d.Image.Artifact.(*Export); ok {
			disk = e.Disk
			if e.Format == Bmap {
				b.fail("image", "a machine cannot use %s; give it %s", e.File(), disk.Address())
			}
		}
		if disk != nil {
			if d.SectorSize != 0 && d.SectorSize != disk.SectorSize {
				b.fail("sector_size", "%s has %d-byte sectors", disk.Address(), disk.SectorSize)
			}
			d.SectorSize = disk.SectorSize
		}
		if d.Bus == SATA && d.SectorSize > 512 {
			b.fail("bus", "QEMU's SATA disks have 512-byte sectors; use virtio, nvme or usb")
		}
	})
	return d
}

func decodeForward(b *body) Forward {
	return Forward{Name: b.Name, Guest: need(b, "guest", between(1, 65535)), Host: get(b, "host", between(0, 65535), 0)}
}
