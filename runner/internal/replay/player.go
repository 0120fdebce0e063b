package replay

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/qemu"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
	"github.com/bootproof/bootproof/runner/internal/lab"
	"github.com/bootproof/bootproof/runner/internal/step"
	"github.com/bootproof/bootproof/specs"
)

// Options say how to replay. They are package runner's ReplayOptions, which says what each means.
type Options struct {
	AllowHost bool
	Console   io.Writer
	Debugger  *net.TCPListener
	Waiting   func()
}

// A Verdict is what came of a replay. Package runner says what each means.
type Verdict string

// The verdicts.
const (
	CameBack    Verdict = "came-back"
	Changed     Verdict = "changed"
	Gone        Verdict = "gone"
	SameOutput  Verdict = "same-output"
	OtherOutput Verdict = "other-output"
)

// A Player does a bundle's steps again.
type Player struct {
	opts Options
	*recording
	// confined says what was taken from the machines.
	confined []string

	lab  *lab.Lab
	open []*lab.Machine
	// subject is the index of the machine at fault, or else of that of the last step. The console and the debugger are for that one.
	subject  int
	console  gate
	debugger *qemu.Debugger // nil until it is due
	// lastPowerOn is the subject's.
	lastPowerOn step.PowerOn
}

// NewPlayer makes the bundle's machines, which are off. It ignores the setup's log.
func (b *Bundle) NewPlayer(setup lab.Setup, opts Options) (*Player, error) {
	recorded, err := b.decode()
	if err != nil {
		return nil, err
	}
	p := &Player{opts: opts, recording: recorded, lab: lab.New(lab.Options{}), console: gate{to: opts.Console}}
	p.subject = p.findSubject()
	if p.confined, err = p.vet(opts.AllowHost); err != nil {
		return nil, err
	}
	if p.masked != nil {
		setup.Mask = p.masked.Mask
	}
	for i, recorded := range p.machines {
		setup.Log = io.Discard
		if i == p.subject {
			setup.Log = &p.console
		}
		m, err := p.lab.Add(setup, func(vm.Env) (vm.State, error) { return recorded.State, nil })
		if err != nil {
			return nil, errors.Join(err, p.Close())
		}
		p.open = append(p.open, m)
	}
	return p, nil
}

// Machine returns the machine in which the test failed.
func (p *Player) Machine() *lab.Machine { return p.open[p.subject] }

// Close ends the machines.
func (p *Player) Close() (err error) {
	for _, m := range p.open {
		err = errors.Join(err, m.Close())
	}
	return errors.Join(err, p.lab.Close())
}

// Differences returns what is not as it was where the bundle was made.
func (p *Player) Differences() []string {
	hosts := p.machines[p.subject].host.differences(hostOf(p.Machine().Origin()))
	return append([]string{}, slices.Concat(hosts, p.confined, p.lost)...)
}

// Play does the steps up to the one that failed with a fault and a message. The machines stay as they are then.
// The failure is this run's, and nil if no step failed.
func (p *Player) Play(ctx context.Context, fault diagnose.Fault, message string) (Verdict, *diagnose.Failure, error) {
	if p.Machine().Guest == nil {
		defer p.console.hold() // the machine runs on, and must not write into the verdict
	}
	failing := p.lastIndex(func(s recordedStep) bool { return s.Fault == fault })
	lastStart := max(0, p.lastIndex(func(s recordedStep) bool {
		_, starts := s.Step.(step.Starter)
		return starts && s.machine == p.subject
	}))

	verdict := SameOutput
	for i, then := range p.steps {
		if i == lastStart {
			if err := p.bringInPerson(); err != nil {
				return "", nil, err
			}
		}
		now, err := p.playStep(ctx, then, i == failing)
		if i == failing && err == nil && then.Bystander != "" {
			now, err = p.linger(ctx, then)
		}
		failure := diagnose.FailureIn(err)
		cannotRun := now.Fault == lab.OtherError && then.Fault != lab.OtherError && then.Output == ""

		switch {
		case ctx.Err() != nil:
			return "", nil, ctx.Err()
		case cannotRun || errors.As(err, new(*host.LackError)):
			return "", nil, fmt.Errorf("step %d: %w", then.number, err)
		case i == failing && failure == nil:
			return Gone, nil, nil
		case failure != nil && i <= failing && p.isBystandersFault(failure, now, p.steps[failing]):
			return CameBack, failure, nil
		case i == failing && now.Fault == then.Fault && now.Bystander == then.Bystander && p.waitedAlike(failure, message):
			return CameBack, failure, nil
		case failure != nil && (i == failing || now.Fault != then.Fault):
			return Changed, failure, nil
		case now.Fault != then.Fault:
			return OtherOutput, nil, nil
		case then.Output != "" && now.Output == then.Output:
			verdict = SameOutput
		case then.Output != "":
			verdict = OtherOutput
		}
	}
	return verdict, nil, nil
}

func (p *Player) lastIndex(matches func(recordedStep) bool) int {
	for i, s := range slices.Backward(p.steps) {
		if matches(s) {
			return i
		}
	}
	return -1
}

// waitedAlike keeps a slower host, on which time runs out at an earlier marker, from passing for the same failure.
func (p *Player) waitedAlike(f *diagnose.Failure, before string) bool {
	_, awaited, _ := strings.Cut(f.Message, "waiting for ")
	if p.Machine().Guest != nil {
		// The first release named only a command's next marker, and did not say if that was a prompt.
		awaited, _, _ = strings.Cut(strings.TrimPrefix(awaited, "the prompt "), " and ")
	}
	return f.Fault != diagnose.Timeout || strings.Contains(before, awaited)
}

// bringInPerson shows the console from here on, and has the next power-on wait for the debugger.
func (p *Player) bringInPerson() error {
	p.console.open()
	if p.opts.Debugger == nil {
		return nil
	}
	listener, err := p.opts.Debugger.File()
	if err != nil {
		return err
	}
	m := p.Machine().VM
	m.Store.Keep(listener)
	p.debugger = &qemu.Debugger{Listener: listener}
	m.Debugger = p.debugger
	if p.opts.Waiting != nil {
		p.opts.Waiting()
	}
	return nil
}

func (p *Player) playStep(ctx context.Context, s recordedStep, failing bool) (lab.Entry, error) {
	withTimeout := context.WithTimeout
	if p.debugger != nil && s.machine == p.subject {
		withTimeout = p.debugger.WithTimeout
	}
	ctx, cancel := withTimeout(ctx, p.timeFor(s, failing))
	defer cancel()

	if on, ok := s.Step.(*step.PowerOn); ok && s.machine == p.subject {
		p.lastPowerOn = *on
	}
	return p.open[s.machine].Play(ctx, s.Step)
}

// timeFor gives a step that did not time out no less than the usual time, as this host may be slower.
// A person who is to take over is spared the end of a wait that did.
func (p *Player) timeFor(s recordedStep, failing bool) time.Duration {
	const slack = 3 * time.Second
	had := time.Duration(s.Timeout)
	_, isWait := s.Step.(*step.Wait)
	switch {
	case s.Fault != diagnose.Timeout:
		return max(had, specs.DefaultTimeout)
	case failing && isWait && p.opts.Console != nil:
		return min(had, time.Duration(s.Quiet)*3/2+slack)
	}
	return had
}

// Attach types what is read from keyboard on the console of the machine, which it switches on if need be.
// It returns when the machine powers off, when the keyboard has ended and the console is quiet, or when ctx ends.
func (p *Player) Attach(ctx context.Context, keyboard io.Reader) error {
	const quiet = 2 * time.Second
	m := p.Machine()
	if m.Guest != nil {
		return errors.New("the bundle is of a guest, which has no console to attach to; start a command in it")
	}
	p.console.open()
	m.HandOver()
	if !m.VM.Running() {
		if _, err := m.Play(ctx, &p.lastPowerOn); err != nil {
			return err
		}
	}

	typing, typed := context.WithCancel(ctx)
	go func() {
		defer typed()
		m.VM.TypeFrom(ctx, keyboard)
	}()
	for m.VM.Running() && ctx.Err() == nil {
		waiting, cancel := typing, func() {}
		if typing.Err() != nil {
			waiting, cancel = context.WithTimeout(ctx, quiet)
		}
		err := m.Boot.Follow(waiting)
		cancel()
		if errors.Is(err, context.DeadlineExceeded) {
			break
		}
		if err != nil && !errors.Is(err, context.Canceled) {
			return err
		}
	}
	return ctx.Err()
}
