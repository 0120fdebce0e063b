package testscripts

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/bootproof/bootproof/runner"
	"github.com/bootproof/bootproof/specs"
)

type scriptKey struct{}

// A script is the state that one script's commands share.
type script struct {
	ctx  context.Context // testscript's commands take none
	opts Options
	job  *runner.Job // nil under go test with no Out
	ts   *testscript.TestScript
	// params and first are how the script was set up, which a sweep hands on to the scripts that it runs.
	params testscript.Params
	first  *testscript.Env
	// afterCut is set in such a script, and looked once it has asked anything of its machine.
	afterCut, looked bool
	sweep            *runner.Sweep // the last one
	// negated is set while a command has a "!".
	negated bool
	// fatal is the error that ended the script, if one of these commands did.
	fatal error
	// failedAtEnd is set if that came after the last command.
	failedAtEnd bool

	spec *specs.Spec // as the last build loaded it
	out  string
	// shared is set if that is the spec of the options, as they give it. Otherwise its checkpoints are the script's own.
	shared      bool
	checkpoints []*runner.Checkpoints

	// text is nil under go test. onIsTheUsers is set there if the test has a command on of its own.
	text         []byte
	onIsTheUsers bool
	// group is nil unless the script has several machines. places has them all, in the order in which they came.
	group  *runner.Group
	places []*place

	// Commands go to one machine or guest at a time.
	guestSpec *specs.Guest
	guest     *runner.Guest
	machine   *specs.Machine
	vm        *runner.VM
	log       *os.File
	saved     map[string]rules // as they were at each of its checkpoints
	order     specs.BootOrder
	rules     rules
}

// rules are what every wait of a power-on is held to, from the command that sets one.
type rules struct {
	Reject, NotFetched []specs.Marker
	Resets             int
	// awaitedResets is what Resets was at the last wait.
	awaitedResets int
}

func (r rules) clone() rules {
	r.Reject, r.NotFetched = slices.Clone(r.Reject), slices.Clone(r.NotFetched)
	return r
}

// env returns the host's environment with what the script has set of the variables that bootproof reads.
func (s *script) env() []string {
	env := slices.Clone(s.opts.Env)
	for _, key := range []string{"PATH", "XDG_CACHE_HOME", "SOURCE_DATE_EPOCH", "BOOTPROOF_QEMU", "BOOTPROOF_ACCEL", "BOOTPROOF_VIRTIOFSD"} {
		env = append(env, key+"="+s.ts.Getenv(key))
	}
	return env
}

// load reads the spec at path, else the script's own, else the one in the options.
func (s *script) load(path string, vars map[string]string) (*specs.Spec, error) {
	spec, err := specs.Load(path, specs.Options{Dir: s.ts.MkAbs("."), Vars: vars, Env: s.env()})
	s.shared, s.checkpoints = false, append(s.checkpoints, &runner.Checkpoints{})
	if errors.Is(err, specs.ErrNoSpec) && path == "" && s.opts.Spec != "" {
		s.shared = len(vars) == 0
		opts := s.opts.Load
		opts.Env, opts.Vars = s.env(), map[string]string{}
		maps.Copy(opts.Vars, s.opts.Load.Vars)
		maps.Copy(opts.Vars, vars)
		spec, err = specs.Load(s.opts.Spec, opts)
	}
	if err != nil {
		return nil, err
	}
	for _, w := range spec.Warnings {
		s.warn(w.String())
	}
	return spec, nil
}

func (s *script) warn(message string) { fmt.Fprintln(s.ts.Stderr(), "warning:", message) }

func (s *script) outDir() string { return cmp.Or(s.out, s.ts.MkAbs("out")) }

// use makes m the script's machine. If it is that already, its disks and NVRAM stay as they are.
func (s *script) use(m *specs.Machine, fresh bool) error {
	isCurrent := s.vm != nil && s.machine.Name == m.Name
	if p := s.placeOf(m.Name); p != nil && !isCurrent {
		if err := s.returnTo(p); err != nil {
			return err
		}
		isCurrent = true
	}
	if isCurrent && !fresh {
		return nil
	}
	if isCurrent {
		if err := s.dropMachine(); err != nil {
			return err
		}
	}
	return s.open(m, func(log io.Writer) (*runner.VM, error) { return runner.NewVM(m, log, s.runOptions()) })
}

// open has commands go to a new machine, which create makes.
func (s *script) open(m *specs.Machine, create func(log io.Writer) (*runner.VM, error)) (err error) {
	if err := s.checkNotCut(); err != nil {
		return err
	}
	if err := s.leave(); err != nil {
		return err
	}
	if s.group == nil && (m.NICs != nil || s.hasOn()) {
		s.group = &runner.Group{}
	}
	var log io.Writer
	if s.group != nil {
		log, err = s.openMachineLog(m.Name)
	} else {
		log, err = s.openLog()
	}
	if err != nil {
		return err
	}
	s.machine, s.order = m, specs.BootOrder{}
	if s.vm, err = create(log); err != nil {
		return err
	}
	return s.join()
}

func (s *script) runOptions() runner.Options {
	return runner.Options{Out: s.outDir(), Env: s.env(), Warn: s.warn, Job: s.job}
}

func (s *script) checkNotCut() error {
	if s.afterCut {
		return fmt.Errorf("after a power cut, a script must go on with the machine that was cut: start %s", s.machine.Name)
	}
	return nil
}

// dropMachine ends the machine or guest that commands go to, even if it is one of several.
func (s *script) dropMachine() error {
	if err := s.checkNotCut(); err != nil {
		return err
	}
	return errors.Join(s.finishBoot(), s.closeVM())
}

// replaceMachine leaves the script's machine or guest, and returns the log for the next guest.
func (s *script) replaceMachine() (io.Writer, error) {
	if err := s.checkNotCut(); err != nil {
		return nil, err
	}
	if err := s.leave(); err != nil {
		return nil, err
	}
	return s.openLog()
}

func (s *script) serialLog() string { return filepath.Join(s.ts.Getenv("WORK"), "serial.log") }

func (s *script) openLog() (_ io.Writer, err error) {
	if s.group != nil {
		_ = os.Remove(s.serialLog()) // it may be a link to a machine's
	}
	s.log, err = os.Create(s.serialLog())
	if s.job == nil {
		return s.log, err
	}
	return io.MultiWriter(s.log, s.job), err
}

func (s *script) closeVM() (err error) {
	if s.vm != nil {
		err = s.vm.Close()
		s.places = slices.DeleteFunc(s.places, func(p *place) bool { return p.vm == s.vm })
	}
	if s.guest != nil {
		err = s.guest.Close()
	}
	if s.log != nil {
		err = errors.Join(err, s.log.Close())
	}
	s.vm, s.guest, s.guestSpec, s.log, s.saved = nil, nil, nil, nil, nil
	s.rules = rules{}
	return err
}

// finishBoot switches the machine off, and judges what has arrived that no command has waited for.
func (s *script) finishBoot() error {
	if s.guest != nil {
		return s.guest.Close()
	}
	if s.vm == nil {
		return nil
	}
	return s.vm.Finish(s.ctx, &specs.Boot{Reject: s.rules.Reject, NotFetched: s.rules.NotFetched})
}

// A verdictT is a test that can say whether it has been decided.
type verdictT interface {
	Failed() bool
	Skipped() bool
}

// conclude comes after the last command. It fails a script whose machine has gone wrong since anything last waited for it.
func (s *script) conclude(t testscript.T) {
	if decided, ok := t.(verdictT); ok && (decided.Failed() || decided.Skipped()) {
		return
	}
	if err := s.finishAll(); isFailure(err) {
		s.fatal, s.failedAtEnd = err, true
		t.Fatal(atEnd + err.Error())
	}
}

const atEnd = "at the end of the script: "

// end comes once the script's verdict is in, so errors are of no more use.
func (s *script) end() {
	_ = s.closeVM()
	for len(s.places) > 0 {
		s.enter(s.places[0])
		_ = s.closeVM()
	}
	for _, c := range s.checkpoints {
		_ = s.job.Defer(c.Close)
	}
}

// noMachine returns the error of a command that needs a machine.
func (s *script) noMachine() error {
	if s.guest != nil && s.group != nil {
		return errors.New("commands go to a guest now; choose a machine with on NAME")
	}
	if s.guest != nil {
		return errors.New("a script has one machine or guest at a time, and a guest has taken that place; start the machine again")
	}
	return errors.New("no machine has been started")
}

func (s *script) powerOn() error {
	if s.vm == nil {
		return s.noMachine()
	}
	ctx, cancel := context.WithTimeout(s.ctx, specs.DefaultTimeout)
	defer cancel()
	if err := s.finishBoot(); err != nil {
		return err
	}
	s.rules = rules{}
	if err := s.vm.PowerOn(ctx, s.order); err != nil {
		return err
	}
	s.exportPorts()
	return nil
}

func (s *script) exportPorts() {
	for name, port := range s.vm.Observed().Ports {
		s.ts.Setenv("PORT_"+strings.ReplaceAll(name, "-", "_"), fmt.Sprint(port))
	}
}

func (s *script) await(want *specs.Boot, timeout time.Duration) error {
	if s.vm == nil {
		return s.noMachine()
	}
	ctx, cancel := context.WithTimeout(s.ctx, timeout)
	defer cancel()
	want.Reject, want.NotFetched, want.Resets = s.rules.Reject, s.rules.NotFetched, s.rules.Resets
	s.rules.awaitedResets = s.rules.Resets
	err := s.vm.Await(ctx, want)
	s.exportPorts() // a reset gives new ones
	return err
}
