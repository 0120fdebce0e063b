package system

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strconv"
	"strings"
	"time"
	"unicode"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/format/superblock"
	"github.com/bootproof/bootproof/internal/guest/early"
	"github.com/bootproof/bootproof/internal/guest/pid1"
	"github.com/bootproof/bootproof/internal/rules/install"
	"github.com/bootproof/bootproof/internal/rules/product"
	"github.com/bootproof/bootproof/internal/tree"
)

// drivers has modules by the pattern of the devices that need them. Loading only those saves seconds.
type drivers struct {
	modules map[string][]string
	seen    map[string]bool
}

// readDrivers also loads those that are needed whatever the hardware.
func readDrivers() drivers {
	early.LoadModules(pid1.ModuleList)
	_ = unix.Mount("efivarfs", variablesDir, "efivarfs", 0, "") // not under a BIOS
	d := drivers{map[string][]string{}, map[string]bool{}}
	text, _ := os.ReadFile(product.DriversPath)
	for line := range strings.Lines(string(text)) {
		pattern, modules, _ := strings.Cut(line, "\t")
		d.modules[pattern] = append(d.modules[pattern], strings.Fields(modules)...)
	}
	d.load()
	return d
}

// load reports whether there was any new device.
func (d drivers) load() (found bool) {
	if d.seen == nil {
		return false
	}
	for _, bus := range []string{"pci", "virtio", "usb", "scsi", "hid", "mmc", "acpi", "platform", "vmbus", "xen"} {
		devices, _ := os.ReadDir("/sys/bus/" + bus + "/devices")
		for _, device := range devices {
			if dir := "/sys/bus/" + bus + "/devices/" + device.Name(); !d.seen[dir] {
				d.seen[dir], found = true, true
				d.loadFor(attribute(dir, "modalias"))
			}
		}
	}
	if found {
		d.load() // a driver may have brought more devices
	}
	return found
}

func (d drivers) loadFor(alias string) {
	for pattern, modules := range d.modules {
		if matched, _ := path.Match(pattern, alias); matched {
			early.Load(modules...)
		}
	}
}

func attribute(dir string, names ...string) (value string) {
	for _, name := range names {
		text, _ := os.ReadFile(filepath.Join(dir, name))
		value = cmp.Or(value, strings.TrimSpace(string(text)))
	}
	return value
}

// disks lists what it can: any device may be half set up at this moment.
func (m *machine) disks() (disks []*install.Disk) {
	entries, _ := os.ReadDir("/sys/block")
	for _, e := range entries {
		dir := "/sys/block/" + e.Name()
		if !early.Exists(dir+"/device") || strings.HasPrefix(e.Name(), "sr") || attribute(dir, "size") == "0" {
			continue
		}
		d := &install.Disk{Name: e.Name(), Model: attribute(dir, "device/model", "device/name"), Serial: serialOf(dir), ReadOnly: attribute(dir, "ro") == "1"}
		d.SectorSize, _ = strconv.ParseInt(attribute(dir, "queue/logical_block_size"), 10, 64)
		if kernelDevices.readDisk(d) == nil {
			disks = append(disks, d)
		}
		for _, p := range d.Parts {
			d.Installer = d.Installer || p.UUID == m.Partitions[product.RoleMedium]
		}
	}
	return disks
}

func serialOf(dir string) string {
	page, _ := os.ReadFile(dir + "/device/vpd_pg80") // SCSI's, after a header
	return cmp.Or(attribute(dir, "serial", "device/serial"), strings.Trim(string(page[min(4, len(page)):]), " \x00"))
}

// readDisk fills in the size, the table and the partitions of a disk that has its name and its sector size.
func (b blockDevices) readDisk(d *install.Disk) error {
	f, err := os.Open(filepath.Join(b.devDir, d.Name))
	if err != nil {
		return err
	}
	defer f.Close()
	content, err := tree.OpenFile(f, tree.Stamp{})
	if err != nil {
		return err
	}
	d.Size = content.Size()
	table, err := partition.ReadWithSectorSize(content, cmp.Or(d.SectorSize, partition.SmallSector))
	if err != nil || table.Scheme == partition.MBR && superblock.Format(content) != "" {
		head, _ := tree.ReadHead(content, 128<<10)
		d.Unreadable = !tree.IsZero(head)
		return nil
	}
	d.Table = table
	for _, e := range table.Entries {
		p := &install.Part{Entry: e, Disk: d, Name: partName(d.Name, e.Number)}
		if b.kernelHas(p) {
			p.UUID = partition.PartUUID(table.Scheme, table.ID, e.ID, e.Number)
			p.Filesystem = superblock.Format(tree.Slice(content, tree.Range{Offset: e.Offset, Length: e.Size}))
			d.Parts = append(d.Parts, p)
		}
	}
	return nil
}

// kernelHas reports whether the kernel's device of a partition's name has the bytes that the table gives it.
// Otherwise, writing to one and mounting the other would damage a partition that no one has chosen.
func (b blockDevices) kernelHas(p *install.Part) bool {
	const unit = 512 // whatever the disk's sectors are
	dir := filepath.Join(b.sysDir, p.Name)
	return attribute(dir, "start") == fmt.Sprint(p.Offset/unit) && attribute(dir, "size") == fmt.Sprint(p.Size/unit)
}

func partName(disk string, number int) string {
	if unicode.IsDigit(rune(disk[len(disk)-1])) {
		disk += "p"
	}
	return disk + strconv.Itoa(number)
}

// patience is how long a disk may take to appear.
const patience = 15 * time.Second

// await returns the first partition that is wanted, or nil.
func (m *machine) await(limit time.Duration, wanted func(*install.Part) bool) *install.Part {
	for start := time.Now(); ; time.Sleep(50 * time.Millisecond) {
		m.drivers.load()
		for _, d := range m.disks() {
			for _, p := range d.Parts {
				if wanted(p) && early.Exists("/dev/"+p.Name) {
					return p
				}
			}
		}
		if time.Since(start) > limit {
			return nil
		}
	}
}

var errMissing = errors.New("no disk has it")

// device returns the path of a role's partition, once the hook for encrypted ones has had its say.
func (m *machine) device(role product.Role, limit time.Duration) (string, error) {
	p := m.await(limit, func(p *install.Part) bool { return p.UUID == m.Partitions[role] })
	if p == nil {
		return "", errMissing
	}
	if !early.Exists(product.UnlockHook) || role.IsFAT() || m.Mode == product.Install {
		return "/dev/" + p.Name, nil
	}
	hook := exec.Command(product.UnlockHook, string(role), "/dev/"+p.Name)
	hook.Stdin, hook.Stderr = os.Stdin, os.Stderr
	out, err := hook.Output()
	return cmp.Or(strings.TrimSpace(string(out)), "/dev/"+p.Name), early.Wrap(product.UnlockHook, err)
}

// dir is where a role's partition is mounted.
func (m *machine) dir(role product.Role) string {
	switch role {
	case product.RoleESP:
		return product.ESP
	case product.RoleBoot:
		return product.XBOOTLDR
	case product.RoleSystem:
		return product.System
	case product.RoleData:
		return m.Data()
	case product.RoleVMs:
		return m.Data() + "/vm"
	case product.RoleMedium:
		return mediumDir
	}
	return ""
}

// mount does nothing for a role that has no partition, or is mounted.
func (m *machine) mount(role product.Role, flags uintptr) error {
	if m.Partitions[role] == "" || isMounted(m.dir(role)) {
		return nil
	}
	limit := patience
	if role == product.RoleVMs || role != product.RoleESP && role != product.RoleMedium && isMounted(product.ESP) {
		limit = patience / 3 // the disks have had time already
	}
	device, err := m.device(role, limit)
	if err == nil && role.IsFAT() && flags&unix.MS_RDONLY == 0 && m.Mode != product.Install {
		m.mendFAT(role, device)
	}
	if err == nil {
		err = mountDevice(device, m.dir(role), role.IsFAT(), flags)
	}
	if err != nil {
		return fmt.Errorf("the %s partition: %w", role, err)
	}
	return nil
}

// usualFlags are those that a role's partition is mounted with.
func usualFlags(role product.Role) uintptr {
	if role == product.RoleSystem {
		return unix.MS_RDONLY
	}
	return 0
}

func mountDevice(device, dir string, isFAT bool, flags uintptr) error {
	if isFAT {
		return early.Mount(device, dir, "vfat", flags|unix.MS_NOEXEC|unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOATIME, "umask=077")
	}
	return early.Mount(device, dir, "ext4", flags|unix.MS_NOATIME, "")
}

func isMounted(dir string) bool {
	var inner, outer unix.Stat_t
	return unix.Stat(dir, &inner) == nil && unix.Stat(dir+"/..", &outer) == nil && inner.Dev != outer.Dev
}

func isWritable(dir string) bool {
	var info unix.Statfs_t
	return isMounted(dir) && unix.Statfs(dir, &info) == nil && info.Flags&unix.ST_RDONLY == 0
}

// mountImage mounts a file read-only, by a loop device that goes when the mount does.
func mountImage(file, dir, fstype string) error {
	image, err := os.Open(file)
	if err != nil {
		return err
	}
	defer image.Close()
	control, err := os.Open("/dev/loop-control")
	if err != nil {
		return err
	}
	defer control.Close()
	number, err := unix.IoctlRetInt(int(control.Fd()), unix.LOOP_CTL_GET_FREE)
	if err != nil {
		return err
	}
	loop, err := os.Open(fmt.Sprint("/dev/loop", number))
	if err != nil {
		return err
	}
	defer loop.Close()
	config := unix.LoopConfig{Fd: uint32(image.Fd()), Info: unix.LoopInfo64{Flags: unix.LO_FLAGS_READ_ONLY | unix.LO_FLAGS_AUTOCLEAR}}
	if err := unix.IoctlLoopConfigure(int(loop.Fd()), &config); err != nil {
		return err
	}
	return early.Wrap("mount "+file, early.Mount(loop.Name(), dir, fstype, unix.MS_RDONLY, ""))
}
