package runner

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/format/erofs"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/inspect"
	"github.com/bootproof/bootproof/internal/rules/bootorder"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/runner/internal/qemu"
	"github.com/bootproof/bootproof/specs"
)

// A player does a bundle's steps again. Its machine has a tape of its own, which tells what comes of each.
type player struct {
	*Bundle
	ReplayOptions
	job *Job
	// One of these is nil.
	vm    *VM
	guest *Guest

	shown    atomic.Bool
	debugger *qemu.Debugger // nil until it is due
	decided  decision       // at the last power-on
}

func newPlayer(b *Bundle, opts ReplayOptions) (p *player, err error) {
	p = &player{Bundle: b, ReplayOptions: opts}
	p.job = p.job.aside(p)
	machineOpts, c := b.opts, &b.contents
	machineOpts.Job = p.job
	if c.Machine != nil {
		if p.vm, err = c.Machine.newVM(b.files, opts.AllowHost, p, machineOpts); err == nil {
			p.vm.tape = p.job.newTape(nil)
		}
		return p, err
	}
	if !opts.AllowHost {
		err = c.checkConsent()
	}
	if err == nil {
		p.guest, err = c.Guest.newGuest(b.files, opts.AllowHost, p, machineOpts)
	}
	return p, err
}

// Write takes the machine's console.
func (p *player) Write(text []byte) (int, error) {
	if p.shown.Load() {
		return p.Console.Write(text)
	}
	return len(text), nil
}

func (p *player) show() { p.shown.Store(p.Console != nil) }

func (p *player) close() (err error) {
	if p.vm != nil {
		err = p.vm.Close()
	} else if p.guest != nil {
		err = p.guest.Close()
	}
	return errors.Join(err, p.job.end())
}

func (p *player) play(ctx context.Context) (Verdict, *Failure, error) {
	steps := p.contents.Steps
	failing := failingStep(steps, p.contents.Result.Failure.Fault)
	lastStart, sameOutput := p.lastStart(), true
	for i, s := range steps {
		if i == lastStart {
			if err := p.attend(); err != nil {
				return "", nil, err
			}
		}
		err := p.timed(ctx, s, i == failing)
		if played := p.job.tape.Steps; s.Output != "" && len(played) > 0 {
			sameOutput = s.Output == played[len(played)-1].Output
		}
		failure, _ := errors.AsType[*Failure](err)
		switch fault := faultOf(err); {
		case ctx.Err() != nil:
			return "", nil, ctx.Err()
		case fault == otherError && s.Fault != otherError && s.Output == "" || errors.As(err, new(*host.LackError)):
			return "", nil, fmt.Errorf("step %d: %w", i+1, err)
		case i == failing && failure == nil:
			return Gone, nil, nil
		case i == failing && fault == s.Fault && p.waitedAlike(failure):
			return CameBack, failure, nil
		case (i == failing || fault != s.Fault) && failure != nil:
			return Changed, failure, nil
		case fault != s.Fault:
			return OtherOutput, nil, nil
		}
	}
	if !sameOutput {
		return OtherOutput, nil, nil
	}
	return SameOutput, nil, nil
}

// waitedAlike keeps a slower host, on which time runs out at an earlier marker, from passing for the same failure.
func (p *player) waitedAlike(f *Failure) bool {
	_, awaited, _ := strings.Cut(f.Message, "waiting for ")
	return f.Fault != Timeout || strings.Contains(p.contents.Result.Failure.Message, awaited)
}

// lastStart returns the index of the step that starts the QEMU in which the test failed.
func (p *player) lastStart() int {
	steps := p.contents.Steps
	for i, s := range slices.Backward(steps) {
		boots := (s.Action != nil || s.Run != nil) && p.guest != nil && (p.guest.spec.Strategy != specs.Agent || i == 0 || steps[i-1].PowerOff)
		if s.PowerOn != nil || s.Restore != "" || boots {
			return i
		}
	}
	return 0
}

// attend brings in the person and the debugger.
func (p *player) attend() error {
	if p.show(); p.Debugger == nil {
		return nil
	}
	listener, err := p.Debugger.File()
	if err != nil {
		return err
	}
	if p.debugger = (&qemu.Debugger{Listener: listener}); p.vm != nil {
		p.vm.config.Debugger = p.debugger
	} else if p.guest.debugger = p.debugger; p.guest.spec.Strategy == specs.Snapshot {
		p.guest.spec.Strategy = specs.OneShot // a snapshot that had to be taken first would be a second machine
	}
	if p.Waiting != nil {
		p.Waiting()
	}
	return p.job.Defer(listener.Close)
}

// timed gives a step that had passed no less than the usual time, as this host may be slower.
func (p *player) timed(ctx context.Context, s step, failing bool) error {
	const slack = 3 * time.Second
	limit := time.Duration(s.Timeout)
	if s.Fault != Timeout {
		limit = max(limit, specs.DefaultTimeout)
	} else if failing && p.Console != nil && s.Await != nil {
		limit = min(limit, time.Duration(s.Quiet)*3/2+slack)
	}
	withTimeout := context.WithTimeout
	if p.debugger != nil {
		withTimeout = p.debugger.WithTimeout
	}
	ctx, cancel := withTimeout(ctx, limit)
	defer cancel()
	if p.guest != nil {
		return p.doInGuest(ctx, s)
	}
	return p.do(ctx, s)
}

var errUnknownStep = errors.New("this bootproof does not know it")

func (p *player) do(ctx context.Context, s step) (err error) {
	switch vm := p.vm; {
	case s.PowerOn != nil:
		policy := s.PowerOn.Order.Policy
		err = cmp.Or(want(policy == "" || policy == bootorder.USBFirst || policy == bootorder.NoUSB, "boot order"),
			want(s.PowerOn.Order.Drives == nil || len(s.PowerOn.Order.Drives) > 0, "boot order"), want((vm.site == nil) == (vm.machine.Netboot == nil), "site"))
		if p.decided = *s.PowerOn; err == nil {
			err = vm.powerOn(ctx, p.decided)
		}
	case s.PowerOff:
		vm.PowerOff()
	case s.Await != nil:
		err = vm.Await(ctx, s.Await.boot())
	case s.Send != nil:
		err = vm.Send(ctx, string(*s.Send))
	case s.Plug != nil:
		err = vm.Plug(ctx, *s.Plug)
	case s.Site != nil:
		vm.site = &site{loader: s.Site.Loader}
		vm.site.tree, err = p.readTree(s.Site.Tree)
	case s.ResetNVRAM:
		err = vm.ResetNVRAM()
	case s.Check != nil:
		err = vm.check(*s.Check)
	case s.ReadFile != nil:
		_, err = vm.Open(s.ReadFile.Drive, s.ReadFile.Partition, s.ReadFile.Path)
	case s.ReadVariable != nil:
		_, err = vm.Variable(*s.ReadVariable)
	case s.ReadOrder:
		_, err = vm.NVRAMOrder()
	case s.Record:
		err = vm.record()
	case s.EndRecord != nil:
		err = vm.endRecording(*s.EndRecord)
	case s.CutsAfter != nil:
		_, err = vm.cutsBegin(*s.CutsAfter)
	case s.Save != "":
		err = vm.save(ctx, s.Save)
	case s.Restore != "":
		err = vm.Restore(ctx, s.Restore)
	default:
		err = errUnknownStep
	}
	return err
}

func (p *player) doInGuest(ctx context.Context, s step) (err error) {
	g := p.guest
	for _, share := range p.contents.Guest.Folders {
		name, changed := s.Folders[share.Tag]
		if name != "" {
			if share.Path, err = p.unpack(name); err != nil {
				return err
			}
		}
		if changed {
			g.share(share)
		}
	}
	switch {
	case s.PowerOff:
		return g.Close()
	case s.Run != nil:
		output := io.Discard
		if g.spec.Capture {
			output = g.log
		}
		return g.Run(ctx, Command{Exec: s.Run.Exec, Stdin: bytes.NewReader(s.Run.Stdin), Stdout: output, Stderr: output}, s.Run.Exit)
	case s.Action == nil:
		return errUnknownStep
	case s.Action.Window != "":
		return g.Window(ctx, s.Action.Window, time.Duration(s.Patience))
	}
	return g.act(ctx, *s.Action, &Observed{})
}

func (p *player) readTree(name string) (*tree.Tree, error) {
	content, err := bundledContent(p.files, name)
	if err != nil {
		return nil, err
	}
	volume, err := erofs.Read(content)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return volume.Tree, nil
}

// unpack returns a new folder that has a tree of the bundle's.
func (p *player) unpack(name string) (string, error) {
	files, err := p.readTree(name)
	if err != nil {
		return "", err
	}
	c, err := cache.Open(p.guest.host)
	if err != nil {
		return "", err
	}
	dir, remove, err := c.TempDir()
	if err != nil {
		return "", err
	}
	p.job.closers = append(p.job.closers, func() error { remove(); return nil })
	root, err := os.OpenRoot(dir)
	if err != nil {
		return "", err
	}
	defer root.Close()
	return filepath.Join(dir, "folder"), cmp.Or(want(files.Root.Kind == tree.Dir, "folder"), inspect.Extract(root, "folder", files.Root))
}
