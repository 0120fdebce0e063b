package workload

import (
	"encoding/binary"
	"errors"
	"os"
	"slices"
	"strings"
	"syscall"

	"github.com/bootproof/bootproof/internal/guest/channel"
	"github.com/bootproof/bootproof/internal/guest/early"
	"github.com/bootproof/bootproof/internal/rules/envelope"
)

var le = binary.LittleEndian

// Main does not return. The host ends the machine; on a failure Main says why and switches it off.
func Main() {
	early.Run(boot)
	_ = syscall.Reboot(syscall.LINUX_REBOOT_CMD_POWER_OFF)
	os.Exit(1)
}

func boot() error {
	if cmdline, _ := os.ReadFile("/proc/cmdline"); !slices.Contains(strings.Fields(string(cmdline)), envelope.KernelWord) {
		return errors.New("the kernel command line has no " + envelope.KernelWord)
	}
	if err := need(PCI, Port); err != nil {
		return err
	}
	if err := findShares(); err != nil {
		return err
	}
	p, err := readEnvelope()
	if err == nil {
		err = prepare(p)
	}
	if err != nil {
		return err
	}
	host, err := meetHost()
	if err == nil && p.Strategy == envelope.Snapshot {
		p, err = readEnvelope() // this is a later day, with another command
	}
	if err == nil {
		err = enterRoot(p)
	}
	if err != nil {
		return err
	}
	return serve(host, p)
}

// need loads drivers, and looks for the signs that they are there.
func need(wanted ...Driver) error {
	for _, d := range wanted {
		early.LoadModules(ModuleLists + string(d))
		if path := drivers[d].sysfs; path != "" && early.Exists(path) {
			continue
		}
		if filesystems, _ := os.ReadFile("/proc/filesystems"); !strings.Contains(string(filesystems), "\t"+string(d)+"\n") {
			return d.Lacking()
		}
	}
	return nil
}

// controlDir is where the share ctl is until there is a root.
const controlDir = "/" + envelope.ControlTag

func readEnvelope() (*envelope.Params, error) {
	if err := mountShare(envelope.ControlTag, controlDir, true); err != nil {
		return nil, err
	}
	data, err := os.ReadFile(controlDir + "/" + envelope.FileName)
	if err != nil {
		return nil, early.Wrap("there is no envelope", err)
	}
	return envelope.Decode(data)
}

// prepare does all that can be done before a snapshot: what does not depend on the content of a disk or a share.
func prepare(p *envelope.Params) error {
	wanted := []Driver{Overlay}
	if p.Root.Filesystem != "" {
		wanted = append(wanted, Disk, Driver(p.Root.Filesystem))
	}
	if p.Scratch != "" {
		wanted = append(wanted, Disk, Ext4)
	}
	if p.Net {
		wanted = append(wanted, Network)
	}
	if err := need(wanted...); err != nil {
		return err
	}
	early.LoadModules(ModuleLists + string(ConfigFS))
	early.LoadModules(ModuleLists + string(UserModule))
	_ = os.RemoveAll("/lib") // it only takes memory now
	mountPseudoFilesystems()
	furnishDev()
	if err := nameHost(); err != nil {
		return early.Wrap("set the host name", err)
	}
	if err := early.StartNetwork(p.Net); err != nil {
		return early.Wrap("set up the network", err)
	}
	if err := mountChanges("changes", "tmpfs", ""); err != nil {
		return err
	}
	if p.Strategy == envelope.Snapshot {
		return syscall.Unmount(controlDir, 0) // QEMU saves no machine that has a share mounted
	}
	return nil
}

// meetHost says that the guest is ready, and takes the time and fresh entropy from the answer.
func meetHost() (*channel.Conn, error) {
	port, err := early.OpenPort()
	if err != nil {
		return nil, err
	}
	host := channel.New(port)
	if err := host.Send(channel.Ready, 0); err != nil {
		return nil, err
	}
	f, err := host.Receive()
	if err != nil {
		return nil, err
	}
	now, entropy, err := channel.DecodeWake(f)
	if err != nil {
		return nil, err
	}
	clock := syscall.NsecToTimeval(now.UnixNano())
	return host, errors.Join(early.Wrap("set the clock", syscall.Settimeofday(&clock)), early.Wrap("add entropy", reseed(entropy)))
}

// reseed uses the requests of linux/random.h. Without the second, copies of a snapshot would go on with one sequence.
func reseed(entropy []byte) error {
	const addEntropy, reseedNow = 0x40085203, 0x5207
	fd, err := syscall.Open("/dev/random", syscall.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer syscall.Close(fd)
	info := append(le.AppendUint32(le.AppendUint32(nil, uint32(8*len(entropy))), uint32(len(entropy))), entropy...)
	if err := early.Ioctl(uintptr(fd), addEntropy, info); err != nil {
		return err
	}
	_ = early.Ioctl(uintptr(fd), reseedNow, nil) // Linux before 4.17 has no such request
	return nil
}
