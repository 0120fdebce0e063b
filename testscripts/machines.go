package testscripts

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/rogpeppe/go-internal/txtar"

	"github.com/bootproof/bootproof/runner"
	"github.com/bootproof/bootproof/specs"
)

// A script has several machines at once if it has the command on, or from its first machine that has a nic.
// In any other, a machine ends when the next is started.

// A place keeps one of a script's several machines, while commands go to another.
type place struct {
	machine *specs.Machine
	vm      *runner.VM
	log     *os.File
	saved   map[string]rules
	order   specs.BootOrder
	rules   rules
}

// machineLine matches a command that chooses a machine, and the machine's name.
var machineLine = regexp.MustCompile(`(?m)^[ \t]*(?:\[[^\]\n]*\][ \t]+)*(on|start)[ \t]+(?:[^#\n]*[ \t])?([^#\s]+)`)

// countMachines returns how many machines a script has at once. That is zero unless it has the command on.
func countMachines(text []byte) int {
	names, hasOn := map[string]bool{}, false
	for _, match := range machineLine.FindAllSubmatch(txtar.Parse(text).Comment, -1) {
		hasOn = hasOn || string(match[1]) == "on"
		names[strings.TrimPrefix(string(match[2]), "machine.")] = true
	}
	if !hasOn {
		return 0
	}
	return len(names)
}

// hasOn reports whether the script has the command on anywhere. Under go test, that takes a look for its file.
func (s *script) hasOn() bool {
	if s.text != nil || s.onIsTheUsers {
		return countMachines(s.text) > 0
	}
	name := s.ts.Name()
	files := append([]string{filepath.Join(s.params.Dir, name+".txtar"), filepath.Join(s.params.Dir, name+".txt")}, s.params.Files...)
	return slices.ContainsFunc(files, func(file string) bool {
		if base := filepath.Base(file); strings.TrimSuffix(base, filepath.Ext(base)) != name {
			return false
		}
		text, _ := os.ReadFile(file) // there are several places to look
		return countMachines(text) > 0
	})
}

func chooseMachine(s *script, _ *flag.FlagSet) action {
	return func(args []string) error {
		m, err := s.findMachine(args[0])
		if err != nil {
			return err
		}
		if s.group == nil && !s.afterCut {
			s.group = &runner.Group{}
			if err := s.join(); err != nil {
				return err
			}
		}
		return s.use(m, false)
	}
}

func link(s *script, flags *flag.FlagSet) action {
	network := flags.String("network", "", "")
	return s.withMachine(func(args []string) error {
		if args[0] != "up" && args[0] != "down" {
			return fmt.Errorf("want up or down, not %q", args[0])
		}
		change := &specs.Link{Up: args[0] == "up", Network: strings.TrimPrefix(*network, "network.")}
		return s.vm.Step(s.ctx, specs.Action{Link: change, Timeout: specs.DefaultTimeout})
	})
}

// join makes the script's machine, if it has one, one of its several.
func (s *script) join() error {
	if s.vm == nil || s.group == nil {
		return nil
	}
	s.places = append(s.places, &place{machine: s.machine, vm: s.vm})
	return s.group.Add(s.vm)
}

// placeOf returns the place of one of the script's several machines, or nil.
func (s *script) placeOf(name string) *place {
	for _, p := range s.places {
		if p.machine.Name == name {
			return p
		}
	}
	return nil
}

// leave has commands go to no machine. One of several stays as it is. Any other machine, or a guest, ends.
func (s *script) leave() error {
	if s.group == nil || s.vm == nil {
		return errors.Join(s.finishBoot(), s.closeVM())
	}
	// While it stands by, it is held to the rules of its last wait.
	if s.rules.Resets != s.rules.awaitedResets {
		if err := s.await(&specs.Boot{}, specs.DefaultTimeout); isFailure(err) {
			return err
		}
	}
	s.park()
	return nil
}

func (s *script) park() {
	*s.placeOf(s.machine.Name) = place{machine: s.machine, vm: s.vm, log: s.log, saved: s.saved, order: s.order, rules: s.rules}
	s.vm, s.log, s.saved, s.rules = nil, nil, nil, rules{}
}

// enter has commands go to a machine that has been left.
func (s *script) enter(p *place) {
	s.machine, s.vm, s.log, s.saved, s.order, s.rules = p.machine, p.vm, p.log, p.saved, p.order, p.rules
}

// returnTo is enter for a command, which also finds the machine's ports and its serial.log.
func (s *script) returnTo(p *place) error {
	if err := s.leave(); err != nil {
		return err
	}
	s.enter(p)
	s.exportPorts()
	return s.linkSerialLog()
}

// finishAll is finishBoot for every machine, beginning with the one that came last.
func (s *script) finishAll() error {
	if s.group == nil {
		return s.finishBoot()
	}
	if err := s.leave(); err != nil {
		return err
	}
	for _, p := range slices.Backward(s.places) {
		s.enter(p)
		if err := s.finishBoot(); err != nil {
			return err
		}
		s.park()
	}
	return nil
}

// openMachineLog returns the log of one of several machines. $WORK has it as serial@NAME.log.
func (s *script) openMachineLog(name string) (_ io.Writer, err error) {
	s.log, err = os.Create(filepath.Join(s.ts.Getenv("WORK"), "serial@"+filepath.Base(name)+".log"))
	if err != nil {
		return nil, err
	}
	if err := s.linkSerialLog(); err != nil || s.job == nil {
		return s.log, err
	}
	kept, err := s.job.MachineLog(name)
	return io.MultiWriter(s.log, kept), err
}

// linkSerialLog makes serial.log the log of the machine that commands go to.
func (s *script) linkSerialLog() error {
	path := s.serialLog()
	if s.log.Name() == path {
		return nil
	}
	_ = os.Remove(path) // if it stays, the next call says so
	return os.Symlink(filepath.Base(s.log.Name()), path)
}

// isOfAnotherMachine reports whether an error is the failure of a machine that stood by. No "!" expects that.
func (s *script) isOfAnotherMachine(err error) bool {
	failure, ok := errors.AsType[*runner.Failure](err)
	return ok && failure.Machine != "" && (s.vm == nil || failure.Machine != s.machine.Name)
}
