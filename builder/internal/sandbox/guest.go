package sandbox

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/ext4"
	"github.com/bootproof/bootproof/internal/guest/worker"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/device"
	"github.com/bootproof/bootproof/internal/vm/qemu"
)

const (
	guestMemory = 2 * bytesize.GiB
	// guestRoom is what commands can add to the tree. The disk is a sparse file.
	guestRoom = 32 * bytesize.GiB
)

// GuestModules are the drivers that a [Guest] needs.
var GuestModules = []string{"virtio_pci", "virtio_console", "virtio_blk", "virtio_net", "virtio_rng", "ext4"}

// A Guest runs a job in a virtual machine, whose disk is the tree as ext4.
type Guest struct {
	Host host.Host
	Arch arch.Arch
	// Initramfs has the worker as its init, and GuestModules.
	Kernel, Initramfs tree.Content
}

func (*Guest) resolverConfig() []byte { return []byte("nameserver 10.0.2.3\n") }

func (g *Guest) run(ctx context.Context, t *tree.Tree, s *session, disk *os.File) (*tree.Tree, error) {
	if err := writeDisk(ctx, disk, t, s); err != nil {
		return nil, err
	}
	var console Tail
	if err := g.boot(ctx, s, disk, &console); errors.Is(err, errGone) {
		return nil, fmt.Errorf("%w; its console ends with:\n%s", err, console.String())
	} else if err != nil {
		return nil, err
	}
	return readDisk(disk)
}

func writeDisk(ctx context.Context, disk *os.File, t *tree.Tree, s *session) error {
	files := tree.New()
	if err := files.Graft(worker.TreeDir, t); err != nil {
		return err
	}
	image, err := ext4.Plan(files, ext4.Options{Free: guestRoom, UUID: uuid.NameSpaceOID, Time: s.Epoch})
	if err != nil {
		return err
	}
	return vm.Rewrite(ctx, disk, image)
}

func readDisk(disk *os.File) (*tree.Tree, error) {
	content, err := tree.OpenFile(disk, tree.Stamp{})
	if err != nil {
		return nil, err
	}
	volume, err := ext4.Read(content)
	if err != nil {
		return nil, fmt.Errorf("the sandbox's disk: %w", err)
	}
	root, err := volume.Lookup(worker.TreeDir)
	return &tree.Tree{Root: root}, err
}

// boot runs the job, and leaves the machine off.
func (g *Guest) boot(ctx context.Context, s *session, disk *os.File, console *Tail) (err error) {
	kernel, err := vm.Scratch(g.Host, g.Kernel)
	if err != nil {
		return err
	}
	defer kernel.Close()
	initramfs, err := vm.Scratch(g.Host, g.Initramfs)
	if err != nil {
		return err
	}
	defer initramfs.Close()

	devices := []vm.Device{
		&device.DirectBoot{Kernel: vm.RawImage("kernel", kernel), Initramfs: vm.RawImage("initramfs", initramfs), Options: kernelOptions},
		&workerDevices{disk: disk},
	}
	request := s.request()
	if s.Network {
		devices = append(devices, &device.NIC{NAT: true})
		request.LoopbackPorts = loopbackPorts()
	}
	board := vm.Board{Name: "sandbox", Arch: g.Arch, CPUs: g.processors(), Memory: guestMemory}
	machine, err := vm.New(vm.State{Board: board, Devices: devices}, console, vm.Env{Host: g.Host})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, machine.Close()) }()
	if err := machine.Start(ctx, vm.Power{}); err != nil {
		return err
	}
	go machine.Process().EndIfParked()

	port := vm.Find[*workerDevices](machine).port
	stop := context.AfterFunc(ctx, func() { _ = port.Close() })
	defer stop()
	if err := s.begin(port); err != nil {
		return err
	}
	if gob.NewEncoder(port).Encode(request) != nil {
		return errGone
	}
	return s.follow(nil)
}

// kernelOptions take off defences that cost time, and guard nothing in a machine whose root is the only user.
// With addresses that repeat, QEMU can also use again the code that it has translated.
var kernelOptions = []string{"mitigations=off", "norandmaps", "init_on_alloc=0", "audit=0", "net.ifnames=0"}

// processors returns how many the machine gets.
func (g *Guest) processors() int {
	const most = 8
	if g.Host.KVM(g.Arch) != nil {
		return 1
	}
	return min(runtime.NumCPU(), most)
}

// workerDevices are the disk that holds the tree, and the port on which the worker talks.
type workerDevices struct {
	disk *os.File
	port net.Conn
}

// Attach implements [vm.Device].
func (w *workerDevices) Attach(l *vm.Launch) error {
	port, theirs, err := qemu.Connection()
	if err != nil {
		return err
	}
	w.port = port
	l.OnStop(func() error {
		_ = port.Close() // it may be closed already
		return nil
	})
	l.Add("-chardev", fmt.Sprint("socket,id=worker,fd=", l.Give(theirs)))
	l.Add("-device", "virtio-serial-pci,max_ports=2", "-device", "virtserialport,chardev=worker")
	l.Add("-blockdev", "node-name=tree,driver=file,cache.no-flush=on,filename="+l.Path(w.disk))
	l.Add("-device", "virtio-blk-pci,drive=tree,werror=report")
	// Without it, a command that makes a key would wait for entropy.
	l.Add("-device", "virtio-rng-pci")
	return nil
}
