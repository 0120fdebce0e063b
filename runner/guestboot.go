package runner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/host"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/format/ext4"
	"github.com/bootproof/bootproof/internal/guest/workload"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/rules/envelope"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/runner/internal/qemu"
	"github.com/bootproof/bootproof/specs"
)

// guestParts are what has been built for a guest.
type guestParts struct {
	// These are paths. root is empty if that is a folder.
	kernel, initramfs, root string
	// lacks are drivers that the kernel has not, and env is that of a container image.
	lacks, env []string
}

func (g *Guest) findParts() (*guestParts, error) {
	built, err := manifest.Read(g.opts.Out)
	if err != nil {
		return nil, fmt.Errorf("%s is not built: %w", g.spec.Address(), err)
	}
	s := g.spec
	initramfs, _ := manifest.Find(built, s.Initramfs.File())
	parts := &guestParts{
		kernel: filepath.Join(g.opts.Out, s.DirectKernel.File()), initramfs: filepath.Join(g.opts.Out, s.Initramfs.File()),
		root: s.Root.Image.Path, lacks: initramfs.Lacks,
	}
	if a := s.Root.Image.Artifact; a != nil {
		root, _ := manifest.Find(built, a.File())
		parts.root, parts.env = filepath.Join(g.opts.Out, a.File()), root.Env
	}
	return parts, nil
}

// boot returns a machine that is ready to be woken.
func (g *Guest) boot(ctx context.Context, exec string, stdout io.Writer) (_ *guestMachine, err error) {
	if g.parts == nil {
		if g.parts, err = g.findParts(); err != nil {
			return nil, err
		}
	}
	if err := g.tapeBoot(); err != nil {
		return nil, g.spec.Wrap(err)
	}
	p := plan{Guest: g, params: g.envelope(exec), stdout: stdout}
	if p.cache, err = cache.Open(g.host); err != nil {
		return nil, err
	}
	if g.spec.Strategy == specs.Snapshot {
		return p.resume(ctx) // by 9p, as QEMU cannot save a virtio-fs device
	}
	if !slices.Contains(p.parts.lacks, string(workload.VirtioFS)) {
		p.virtiofsd = g.host.Virtiofsd()
	}
	m, err := p.bootNew(ctx, nil)
	// Only trying tells whether the daemon can work here, as in a container it may not.
	if failure, ok := errors.AsType[*Failure](err); ok && failure.Fault == QEMUFailed && p.virtiofsd.Program != "" {
		p.virtiofsd.Program = ""
		m, err = p.bootNew(ctx, nil)
	}
	return m, err
}

func (g *Guest) envelope(exec string) envelope.Params {
	s := g.spec
	p := envelope.Params{
		Root: envelope.Root{Filesystem: s.Root.Filesystem, ReadOnly: s.ReadOnly}, Exec: exec,
		SwitchRoot: s.SwitchRoot, Net: s.Network, Capture: s.Capture, Strategy: s.Strategy, Display: s.Display, GuestPort: envelope.DefaultPort,
	}
	for _, share := range s.Shares {
		if p.Shares = append(p.Shares, share.Tag); share.ReadOnly {
			p.ReadOnlyShares = append(p.ReadOnlyShares, share.Tag)
		}
	}
	for _, setting := range g.parts.env {
		name, value, _ := strings.Cut(setting, "=")
		if v := (envelope.Variable{Name: name, Value: value}); v.Check() == nil {
			p.Env = append(p.Env, v)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(s.Env)) {
		p.Env = append(p.Env, envelope.Variable{Name: name, Value: s.Env[name]})
	}
	if s.Workdir != "" {
		p.Env = append(p.Env, envelope.Variable{Name: "PWD", Value: s.Workdir})
	}
	return p
}

// A plan is what the machines for one command are made from.
type plan struct {
	*Guest
	params    envelope.Params
	stdout    io.Writer
	cache     *cache.Cache
	virtiofsd host.Virtiofsd
}

// bootNew boots the kernel. Its memory is in a file of its own unless one is given.
func (p plan) bootNew(ctx context.Context, memory *os.File) (*guestMachine, error) {
	m, err := p.assemble()
	if err != nil {
		return nil, err
	}
	if memory != nil {
		m.config.MemoryPath = fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), memory.Fd())
	}
	if err = m.start(ctx, p.Guest); err == nil {
		err = m.link.AwaitReady(ctx)
	}
	if err != nil {
		closeErr := m.close()
		p.keepEvents(m.console)
		return nil, errors.Join(closeErr, m.explain(err, beforeReady))
	}
	return m, nil
}

// assemble returns a machine that has not been started.
func (p plan) assemble() (*guestMachine, error) {
	s := p.spec
	m := &guestMachine{log: p.log, capture: s.Capture, release: func() {}, config: qemu.Config{
		Arch: s.Arch, KVM: p.host.KVM(s.Arch) == nil, CPUs: s.CPUs, Memory: bytesize.RoundUp(s.Memory, bytesize.MiB),
		Direct: &qemu.Direct{Cmdline: cmdline(s)}, Debugger: p.debugger,
	}}
	if m.echoTo(p.stdout); s.Network && p.isolated {
		m.config.Network = &specs.Network{Mode: specs.Isolated}
	} else if s.Network {
		m.config.Network = &specs.Network{Mode: specs.NAT}
	}
	for _, add := range []func(*guestMachine) error{p.addKernel, p.addDisks, p.addShares, p.checkDrivers} {
		if err := add(m); err != nil {
			return nil, errors.Join(s.Wrap(err), m.close())
		}
	}
	return m, nil
}

func cmdline(g *specs.Guest) string {
	// A panic has to end the machine. The rest saves time.
	words := []string{"console=" + serialDevice[g.Arch], "quiet", "cryptomgr.notests"}
	if g.Arch == arch.AMD64 {
		words = append(words, "no_timer_check", "tsc=reliable")
	}
	return strings.Join(slices.Concat(words, g.Options, []string{"panic=-1", envelope.KernelWord}), " ")
}

func (p plan) addKernel(m *guestMachine) (err error) {
	d := m.config.Direct
	if m.program, err = p.host.QEMU(p.spec.Arch); err != nil {
		return err
	}
	if d.Kernel, err = m.pass(p.parts.kernel); err != nil {
		return err
	}
	if d.Initrd, err = m.pass(p.parts.initramfs); err != nil {
		return err
	}
	if m.port, d.Channel, err = qemu.Connection(); err == nil {
		m.config.Pass(d.Channel)
	}
	return err
}

func (p plan) addDisks(m *guestMachine) error {
	add := func(d qemu.Drive) {
		d.Slot, d.SectorSize = firstSlot+len(m.config.Drives), 512
		m.config.Drives = append(m.config.Drives, d)
	}
	if p.parts.root != "" {
		path, err := m.pass(p.parts.root)
		if err != nil {
			return err
		}
		add(qemu.Drive{Name: "root", Layers: []qemu.Image{{Path: path, Format: qemu.Raw}}})
	}
	if p.spec.Scratch == 0 {
		return nil
	}
	image, err := ext4.Plan(tree.New(), ext4.Options{Size: p.spec.Scratch, UUID: uuid.New(), Time: time.Now()})
	if err != nil {
		return err
	}
	f, err := scratch(p.host, image)
	if err == nil {
		add(qemu.Drive{Name: "scratch", Overlay: qemu.Image{Path: m.config.Pass(f), Format: qemu.Raw}})
	}
	return err
}

// addShares also writes the envelope, now that the disks have their names.
func (p plan) addShares(m *guestMachine) error {
	if p.spec.Scratch > 0 {
		p.params.Scratch = envelope.Disk(len(m.config.Drives) - 1)
	}
	text, err := p.params.Encode()
	if err != nil {
		return err
	}
	control, release, err := p.cache.TempDir()
	if err != nil {
		return err
	}
	m.release = release
	if err := os.WriteFile(filepath.Join(control, envelope.FileName), text, 0o600); err != nil {
		return err
	}
	shares := []specs.Share{{Tag: envelope.ControlTag, Path: control, ReadOnly: true}}
	if root := p.spec.Root.Folder; root != "" {
		shares = append(shares, specs.Share{Tag: envelope.RootTag, Path: root, ReadOnly: true})
	}
	for _, s := range append(shares, p.spec.Shares...) {
		share := qemu.Share{Tag: s.Tag, Path: s.Path, ReadOnly: s.ReadOnly}
		if err := p.serve(m, &share); err != nil {
			return err
		}
		m.config.Direct.Shares = append(m.config.Direct.Shares, share)
	}
	return nil
}

// serve gives a share to virtiofsd, unless that would leave it to the guest not to write to what is read-only.
// The share ctl is no loss, and goes the way that the kernel can take.
func (p plan) serve(m *guestMachine, share *qemu.Share) error {
	unguarded := share.ReadOnly && !p.virtiofsd.CanRefuseWrites
	if p.virtiofsd.Program == "" || unguarded && (share.Tag != envelope.ControlTag || !slices.Contains(p.parts.lacks, string(workload.NineP))) {
		return nil
	}
	listener, err := qemu.Listener(p.host, func(path string) error {
		conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Net: "unix", Name: path})
		if err != nil {
			return err
		}
		defer conn.Close()
		share.Daemon, err = conn.File()
		return err
	})
	if err != nil {
		return err
	}
	m.config.Pass(share.Daemon)
	m.config.Helpers = append(m.config.Helpers, qemu.Helper{Args: p.virtiofsd.Command(share.Path, share.ReadOnly), Socket: listener})
	m.config.MemoryPath = cmp.Or(m.config.MemoryPath, qemu.AnonymousMemory)
	return nil
}

// checkDrivers saves a boot in which the guest would say the same.
func (p plan) checkDrivers(m *guestMachine) error {
	byNineP := slices.ContainsFunc(m.config.Direct.Shares, func(s qemu.Share) bool { return s.Daemon == nil })
	for _, name := range p.parts.lacks {
		if d := workload.Driver(name); d != workload.VirtioFS && (byNineP || d != workload.NineP && d != workload.NinePLink) {
			return d.Lacking()
		}
	}
	return nil
}
