package runner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"time"

	"github.com/bootproof/bootproof/internal/layout"

	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/textfile"
	"github.com/bootproof/bootproof/runner/internal/console"
	"github.com/bootproof/bootproof/runner/internal/qemu"
	"github.com/bootproof/bootproof/specs"
)

// tickInterval is how often a silent console is looked at.
const tickInterval = 25 * time.Millisecond

// Options say where a machine's parts are. The zero value looks in "out" and on the default PATH.
type Options struct {
	// Out is the folder that the spec was built into. Empty means "out".
	Out string
	// Env holds KEY=value strings, which locate QEMU and become its environment.
	Env []string
	// Warn hears of what is probably a mistake. Nil drops it.
	Warn func(message string)
}

func (o Options) withDefaults() Options {
	if o.Out = cmp.Or(o.Out, "out"); o.Warn == nil {
		o.Warn = func(string) {}
	}
	return o
}

// A VM is a machine with its own copy-on-write disks and variable store, which
// last from one power-on to the next until Close. It is for one goroutine.
type VM struct {
	machine *specs.Machine
	opts    Options
	host    host.Host
	program string
	config  qemu.Config
	// These are among config's files.
	vars, memory *os.File
	firstVars    *layout.Image
	media        map[string]medium // by the drive's name

	device device
	// staleOptions is set if NVRAM has boot options from a forced order, or from other drives.
	staleOptions bool

	// site is the one of sites that the next power-on gets. netbootFirst is set if UEFI has to be told to try it.
	site         *site
	sites        []*site
	netbootFirst bool

	log    io.Writer
	logErr error

	process *qemu.Process // nil while the power is off
	pumped  chan struct{} // closed when process is gone and all its output is in the stream
	session *session      // of the last power-on
}

// NewVM prepares a machine, with the power off. All serial output goes to log as it is.
func NewVM(m *specs.Machine, log io.Writer, opts Options) (*VM, error) {
	vm := &VM{machine: m, opts: opts.withDefaults(), host: host.New(opts.Env), log: log, media: map[string]medium{}}
	vm.config = qemu.Config{Arch: m.Arch, KVM: vm.host.KVM(m.Arch) == nil, CPUs: m.CPUs, Network: m.Network}
	if m.Netboot != nil {
		vm.config.CableMAC = m.Netboot.MAC
	}
	var err error
	if vm.program, err = vm.host.QEMU(m.Arch); err != nil {
		return nil, err
	}
	for _, add := range []func() error{vm.addDevice, vm.addMemory, vm.addDrives, vm.addFirmware, vm.addTPM} {
		if err := add(); err != nil {
			return nil, errors.Join(err, vm.Close())
		}
	}
	return vm, nil
}

// PowerOn starts the machine afresh. An order that is not zero stands in for the machine's own.
// If QEMU does not start, the error is a [*Failure].
func (vm *VM) PowerOn(ctx context.Context, order specs.BootOrder) error {
	vm.PowerOff()
	seen, err := vm.decideOrder(ctx, order)
	if err != nil {
		return err
	}
	vm.session = newSession(vm)
	vm.session.observed = seen
	return vm.start(ctx)
}

var takenPort = regexp.MustCompile(`host forwarding rule 'tcp:127\.0\.0\.1:(\d+)-`)

func (vm *VM) launch(ctx context.Context, heard func(Request)) (*qemu.Process, error) {
	if err := cmp.Or(vm.clearMemory(), vm.refreshOptions(), vm.netbootOnce()); err != nil {
		return nil, err
	}
	process, err := launch(ctx, vm.host, vm.program, &vm.config)
	if err != nil {
		return nil, err
	}
	if err := vm.attach(process, heard); err != nil {
		process.Quit()
		return nil, errors.Join(err, process.Serial.Close())
	}
	return process, nil
}

func launch(ctx context.Context, h host.Host, program string, c *qemu.Config) (*qemu.Process, error) {
	process, err := qemu.Start(ctx, h, program, c)
	switch {
	case err == nil, errors.Is(err, context.Canceled):
		return process, err
	case errors.Is(err, context.DeadlineExceeded):
		return nil, &Failure{Fault: Timeout, Message: "time ran out before QEMU had started"}
	}
	failure := &Failure{Fault: QEMUFailed, Message: textfile.Printable(err.Error())}
	if match := takenPort.FindStringSubmatch(failure.Message); match != nil {
		failure.Cause = fmt.Sprintf("port %s on the host's loopback is taken or not yours to use; without host, a forward gets a free one", match[1])
	}
	return nil, failure
}

// start runs QEMU for the current session.
func (vm *VM) start(ctx context.Context) error {
	stream, pumped := vm.session.stream, make(chan struct{})
	process, err := vm.launch(ctx, func(r Request) { stream.Request(r.Path, r.Found) })
	if err != nil {
		return err
	}
	vm.process, vm.pumped = process, pumped
	go func() {
		defer close(pumped)
		pump(process, stream, func(p []byte, room bool) {
			if room && vm.logErr == nil {
				_, vm.logErr = vm.log.Write(p)
			}
		})
	}()
	if network := vm.machine.Network; network != nil {
		vm.session.observed.Ports = map[string]int{}
		for _, f := range network.Forwards {
			if vm.session.observed.Ports[f.Name], err = process.HostPort(ctx, f.Guest); err != nil {
				return &Failure{Fault: QEMUFailed, Message: textfile.Printable(err.Error())}
			}
		}
	}
	return nil
}

// pump moves serial output to the stream, and to also, which hears whether the stream has room. The halt comes after its last byte.
func pump(process *qemu.Process, stream *console.Stream, also func(p []byte, room bool)) {
	defer process.Serial.Close()
	buf := make([]byte, 32<<10)
	for {
		_ = process.Serial.SetReadDeadline(time.Now().Add(tickInterval)) // if it fails, so does Read
		n, err := process.Serial.Read(buf)
		if room := stream.Write(buf[:n]); n > 0 {
			also(buf[:n], room)
		}
		if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			stream.Halt(process.Wait())
			return
		}
	}
}

var errPowerOff = errors.New("the machine is switched off")

// Send types text on the serial console.
func (vm *VM) Send(ctx context.Context, text string) error {
	if vm.process == nil {
		return errPowerOff
	}
	serial := vm.process.Serial
	_ = serial.SetWriteDeadline(time.Time{}) // if it fails, so does the write
	defer context.AfterFunc(ctx, func() { _ = serial.SetWriteDeadline(time.Now()) })()
	vm.session.stream.Typed(text)
	if _, err := io.WriteString(serial, text); err != nil {
		return cmp.Or(ctx.Err(), errPowerOff)
	}
	return nil
}

// Observed returns what has been seen since the last power-on.
func (vm *VM) Observed() Observed {
	if vm.session == nil {
		return Observed{}
	}
	return vm.session.observed
}

// PowerOff cuts the power, if it is on. What the guest has not written to its disks is lost.
func (vm *VM) PowerOff() {
	if vm.process != nil {
		vm.process.Quit()
		<-vm.pumped
		vm.process = nil
		vm.session.lookForEntry(true)
	}
}

// Close switches the machine off and drops its disks.
func (vm *VM) Close() error {
	vm.PowerOff()
	errs := []error{vm.logErr}
	for _, f := range vm.config.Files {
		errs = append(errs, f.Close())
	}
	for _, s := range vm.sites {
		errs = append(errs, s.Close())
	}
	vm.config.Files = nil
	return errors.Join(errs...)
}
