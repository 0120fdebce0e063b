package runner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/bootproof/bootproof/specs"
)

// ReplayOptions say how to replay a bundle. The zero value gives it nothing of the host's, and shows nothing.
type ReplayOptions struct {
	// AllowHost lets it reach the host's network, and the folders that it names because they were too large to take along.
	AllowHost bool
	// Console, unless nil, gets the serial console from the power-on that failed, and says that someone will take over.
	// A wait that timed out is then given up once the machine has had the time to go quiet as it did before.
	Console io.Writer
	// Debugger, unless nil, is where gdb connects. The power-on that failed waits for it,
	// and time counts only while the machine runs. Waiting is called when gdb can connect.
	Debugger *net.TCPListener
	Waiting  func()
}

// Verdict is what came of a replay.
type Verdict string

// The verdicts.
const (
	CameBack Verdict = "came-back" // the step that had failed did so again, with the same fault
	Changed  Verdict = "changed"   // it failed with another fault, or another step did
	Gone     Verdict = "gone"      // every step passed
	// A script had failed in a command of its own, such as stdout or exec, which a replay does not run.
	SameOutput  Verdict = "same-output"  // the machine has done all that it did before
	OtherOutput Verdict = "other-output" // the last thing that the script read from the machine is now different
)

// A Replay is the outcome of running a bundle.
type Replay struct {
	Verdict Verdict `json:"verdict"`
	// Failure is this run's. It is nil if no step failed.
	Failure  *Failure `json:"failure,omitempty"`
	Duration Seconds  `json:"seconds"`
	// Differences are what is not as it was where the bundle was made.
	Differences []string `json:"differences"`
}

// Replay runs the bundle's steps up to the one that failed. The machine stays as it is then, until Close. It can be called once.
func (b *Bundle) Replay(ctx context.Context, opts ReplayOptions) (r Replay, err error) {
	start, c := time.Now(), &b.contents
	if b.player, err = newPlayer(b, opts); err != nil {
		return r, err
	}
	if r.Verdict, r.Failure, err = b.player.play(ctx); r.Verdict == CameBack {
		r.Failure.Boot, r.Failure.Cut = c.Result.Failure.Boot, c.Result.Failure.Cut
	}
	r.Duration, r.Differences = Seconds(time.Since(start)), c.Host.differences(b.player.job.tape.Host)
	if !opts.AllowHost && (c.Guest != nil && c.Guest.Network || c.Machine != nil && c.Machine.Network == specs.NAT) {
		r.Differences = append(r.Differences, "the network: it reached all that its host did, and here reaches nothing without --allow-host")
	}
	for _, omitted := range c.Omitted {
		r.Differences = append(r.Differences, "left out "+omitted)
	}
	return r, err
}

// Guest returns the guest that a replay ran, or nil if that was a machine.
func (b *Bundle) Guest() *Guest { return b.player.guest }

// Attach types what is read from keyboard on the console of a replayed machine, which it switches on if need be.
// It returns when the machine powers off, when the keyboard has ended and the console is quiet, or when ctx ends.
func (b *Bundle) Attach(ctx context.Context, keyboard io.Reader) error {
	const quiet, resets = 2 * time.Second, 1 << 30
	vm := b.player.vm
	if b.player.show(); vm.process == nil {
		if err := b.player.do(ctx, step{PowerOn: &b.player.decided}); err != nil {
			return err
		}
	}
	typing, ended := context.WithCancel(ctx)
	go func() {
		defer ended()
		vm.typeFrom(ctx, keyboard)
	}()
	for vm.process != nil {
		waiting, cancel := typing, func() {}
		if typing.Err() != nil {
			waiting, cancel = context.WithTimeout(ctx, quiet)
		}
		err := vm.session.advance(waiting, resets)
		if cancel(); ctx.Err() != nil || errors.Is(err, context.DeadlineExceeded) {
			break
		} else if err != nil && !errors.Is(err, context.Canceled) {
			return err
		}
	}
	return ctx.Err()
}

// hostInfo is what may make a machine behave otherwise, and is not in a bundle.
type hostInfo struct {
	Bootproof string `json:"bootproof"`
	QEMU      string `json:"qemu"`
	KVM       bool   `json:"kvm"`
	System    string `json:"system"`
	Cores     int    `json:"cores"`
}

func thisHost(qemuVersion string, kvm bool) hostInfo {
	h := hostInfo{QEMU: qemuVersion, KVM: kvm, System: runtime.GOOS + "/" + runtime.GOARCH, Cores: runtime.GOMAXPROCS(0)}
	if info, ok := debug.ReadBuildInfo(); ok {
		h.Bootproof = info.Main.Version
	}
	return h
}

func (then hostInfo) differences(now hostInfo) []string {
	if then == (hostInfo{}) || now == (hostInfo{}) {
		return []string{"the hosts cannot be compared, as QEMU did not start on both"}
	}
	processor := map[bool]string{true: "KVM", false: "emulated"}
	differences := []string{}
	for _, d := range [][3]string{
		{"QEMU", then.QEMU, now.QEMU},
		{"the processor", processor[then.KVM], processor[now.KVM]},
		{"the host", then.System, now.System},
		{"cores", fmt.Sprint(then.Cores), fmt.Sprint(now.Cores)},
		{"bootproof", then.Bootproof, now.Bootproof},
	} {
		if d[1] != d[2] {
			differences = append(differences, fmt.Sprintf("%s: %s there, %s here", d[0], cmp.Or(d[1], "unknown"), cmp.Or(d[2], "unknown")))
		}
	}
	return differences
}

// checkConsent refuses a bundle that names folders of the host.
func (c *contents) checkConsent() error {
	var paths []string
	for _, s := range c.Steps {
		for _, share := range c.Guest.Folders {
			if name, ok := s.Folders[share.Tag]; ok && name == "" {
				paths = append(paths, fmt.Sprintf("%q (%s)", share.Path, map[bool]string{true: "read-only", false: "writable"}[share.ReadOnly]))
			}
		}
	}
	if paths == nil {
		return nil
	}
	return fmt.Errorf("its guest needs folders of this host, which were too large to take along: %s; if you trust the bundle with them, give --allow-host",
		strings.Join(slices.Compact(slices.Sorted(slices.Values(paths))), ", "))
}
