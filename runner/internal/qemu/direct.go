package qemu

import (
	"fmt"
	"os"
)

// A Direct boot starts a kernel with no firmware and no loader.
type Direct struct {
	Kernel, Initrd, Cmdline string
	Shares                  []Share
	// Channel is the socket behind a virtio serial port.
	Channel *os.File
}

// A Share is a folder of the host.
type Share struct {
	Tag, Path string
	ReadOnly  bool
	// Daemon, unless nil, is a socket that is connected to a virtio-fs server. Otherwise QEMU serves the folder by 9p.
	Daemon *os.File
}

func (c *Config) directArgs() []string {
	d := c.Direct
	if d == nil {
		return nil
	}
	args := []string{
		"-chardev", fmt.Sprint("socket,id=channel,fd=", c.fd(d.Channel)),
		"-device", "virtio-serial-pci,max_ports=2" + modern, "-device", "virtserialport,chardev=channel",
	}
	for i, s := range d.Shares {
		if s.Daemon != nil {
			args = append(args, "-chardev", fmt.Sprintf("socket,id=share%d,fd=%d", i, c.fd(s.Daemon)),
				"-device", fmt.Sprintf("vhost-user-fs-pci,chardev=share%d,tag=%s", i, quote(s.Tag)))
			continue
		}
		// The guest's root is the user that QEMU runs as.
		server := fmt.Sprintf("local,id=share%d,security_model=none,multidevs=remap,path=%s", i, quote(s.Path))
		if s.ReadOnly {
			server += ",readonly=on"
		}
		args = append(args, "-fsdev", server, "-device", fmt.Sprintf("virtio-9p-pci,fsdev=share%d,mount_tag=%s", i, quote(s.Tag))+modern)
	}
	if c.Resume != nil {
		return args // the kernel is in its memory already
	}
	return append(args, "-kernel", d.Kernel, "-initrd", d.Initrd, "-append", d.Cmdline)
}

// modern spares a device the I/O ports of old drivers, of which there are not enough for many.
const modern = ",disable-legacy=on"
