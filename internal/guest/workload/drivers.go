// Package workload is the first process of a guest that boots from an envelope.
// It reads that, puts the root together, and runs commands for the host.
package workload

import "errors"

// ModuleLists is the folder of an initramfs with a file for each driver: the modules to load for it, in order.
const ModuleLists = "/etc/bootproof/drivers/"

// A Driver is something that a guest's kernel must have, built in or as a module. Its value is the module's name.
type Driver string

// The drivers. The name of any other filesystem is one too.
const (
	PCI        Driver = "virtio_pci"
	Port       Driver = "virtio_console"
	Disk       Driver = "virtio_blk"
	Network    Driver = "virtio_net"
	NinePLink  Driver = "9pnet_virtio"
	NineP      Driver = "9p"
	VirtioFS   Driver = "virtiofs"
	Overlay    Driver = "overlay"
	Ext4       Driver = "ext4"
	ConfigFS   Driver = "configfs" // a guest can do without
	UserModule Driver = "extra"    // the list of those that the user asked for
)

var drivers = map[Driver]struct {
	option, purpose string
	// sysfs exists once the driver does. A filesystem is in /proc/filesystems instead.
	sysfs string
}{
	PCI:        {"CONFIG_VIRTIO_PCI", "all of a guest's devices", "/sys/bus/pci/drivers/virtio-pci"},
	Port:       {"CONFIG_VIRTIO_CONSOLE", "the command's input and output", "/sys/bus/virtio/drivers/virtio_console"},
	Disk:       {"CONFIG_VIRTIO_BLK", "a root image or a scratch disk", "/sys/bus/virtio/drivers/virtio_blk"},
	Network:    {"CONFIG_VIRTIO_NET", "the network", "/sys/bus/virtio/drivers/virtio_net"},
	NinePLink:  {"CONFIG_NET_9P_VIRTIO", "shares", "/sys/bus/virtio/drivers/9pnet_virtio"},
	NineP:      {"CONFIG_9P_FS", "shares that virtio-fs cannot serve", ""},
	VirtioFS:   {"CONFIG_VIRTIO_FS", "shares", ""},
	Overlay:    {"CONFIG_OVERLAY_FS", "the root", ""},
	Ext4:       {"CONFIG_EXT4_FS", "the root image or the scratch disk", ""},
	"squashfs": {"CONFIG_SQUASHFS", "the root image", ""},
	"erofs":    {"CONFIG_EROFS_FS", "the root image", ""},
	"xfs":      {"CONFIG_XFS_FS", "the root image", ""},
	"btrfs":    {"CONFIG_BTRFS_FS", "the root image", ""},
}

// Lacking returns the error for a kernel without the driver.
func (d Driver) Lacking() error {
	known, ok := drivers[d]
	if !ok {
		return errors.New("the kernel has no driver for " + string(d))
	}
	return errors.New("the kernel lacks " + known.option + " (the module " + string(d) + "), which it needs for " + known.purpose)
}
