package testscripts

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/duration"
	"github.com/bootproof/bootproof/internal/rules/bounds"
	"github.com/bootproof/bootproof/internal/rules/envelope"
	"github.com/bootproof/bootproof/internal/rules/operand"
	"github.com/bootproof/bootproof/specs"
)

// The commands here are the steps on a running machine.

// stepping makes an action of a command that is one step. describe fills that in from the arguments.
func stepping(s *script, flags *flag.FlagSet, describe func(args []string, step *specs.Action) error) action {
	timeout := timeoutFlag(flags)
	return s.reading(func(args []string) error {
		step := specs.Action{Timeout: *timeout}
		if err := describe(args, &step); err != nil {
			return err
		}
		if err := s.announceRules(); err != nil {
			return err
		}
		defer s.exportPorts() // a reset gives new ones
		return s.vm.Step(s.ctx, step)
	})
}

// announceRules tells the machine of the resets that are allowed, as a step is held to the rules of the last wait.
func (s *script) announceRules() error {
	if s.rules.Resets == 0 {
		return nil
	}
	return s.await(&specs.Boot{}, specs.DefaultTimeout)
}

func put(s *script, flags *flag.FlagSet) action {
	var mode *uint16
	flags.Func("mode", "", func(text string) error {
		bits, err := strconv.ParseUint(text, 8, 12)
		if err != nil {
			return errors.New("want a mode in octal, like 0755")
		}
		mode = new(uint16(bits))
		return nil
	})
	return stepping(s, flags, func(args []string, step *specs.Action) error {
		step.Put = &specs.Put{From: specs.Input{Path: s.ts.MkAbs(args[0])}, Path: args[1], Mode: mode}
		return operand.GuestFile(args[1])
	})
}

func get(s *script, flags *flag.FlagSet) action {
	return stepping(s, flags, func(args []string, step *specs.Action) error {
		step.Get = &specs.Get{Path: args[0], To: s.ts.MkAbs(args[1])}
		return operand.GuestFile(args[0])
	})
}

func unit(s *script, flags *flag.FlagSet) action {
	return stepping(s, flags, func(args []string, step *specs.Action) error {
		step.Unit = args[0]
		return operand.Unit(args[0])
	})
}

func healthy(s *script, flags *flag.FlagSet) action {
	return stepping(s, flags, func(_ []string, step *specs.Action) error {
		step.Healthy = true
		return nil
	})
}

func port(s *script, flags *flag.FlagSet) action {
	udp := flags.Bool("udp", false, "")
	return stepping(s, flags, func(args []string, step *specs.Action) (err error) {
		step.Port = &specs.Port{Protocol: specs.TCP}
		if *udp {
			step.Port.Protocol = specs.UDP
		}
		step.Port.Number, err = parseNumber(args[0], bounds.Port)
		return err
	})
}

func reboot(s *script, flags *flag.FlagSet) action {
	return stepping(s, flags, func(_ []string, step *specs.Action) error {
		step.Reboot = true
		return nil
	})
}

// runFlags are those of the command run.
type runFlags struct {
	stdin, outcome *string
	exit           *int
	timeout, retry *time.Duration
}

// runCommand runs a command in the guest that its first argument names, or else in the script's machine.
func runCommand(s *script, flags *flag.FlagSet) action {
	f := runFlags{
		stdin:   flags.String("stdin", "", ""),
		outcome: flags.String("outcome", "", ""),
		exit:    numberFlag(flags, "exit", bounds.ExitCode),
		timeout: timeoutFlag(flags),
		retry:   new(time.Duration),
	}
	flags.Var((*duration.Flag)(f.retry), "retry", "")
	return func(args []string) error {
		if s.vm != nil && len(args) > 0 && !s.hasGuest(args[0]) {
			return s.runInMachine(f, args)
		}
		if *f.outcome != "" || *f.retry != 0 {
			return errors.New("-outcome and -retry are for a command in a machine that has been started")
		}
		return s.runInGuest(f, args)
	}
}

func (s *script) hasGuest(name string) bool {
	return s.spec != nil && slices.ContainsFunc(s.spec.Guests, func(g *specs.Guest) bool { return name == g.Name || name == g.Address() })
}

// runInMachine takes one argument as shell text, and several as the words of a command. The machine's name may come first.
func (s *script) runInMachine(f runFlags, args []string) error {
	if other := s.placeOf(strings.TrimPrefix(args[0], "machine.")); other != nil && other.vm != s.vm && len(args) > 1 {
		return fmt.Errorf("commands go to %s; choose the other first, with: on %s", s.machine.Address(), args[0])
	}
	if len(args) > 1 && (args[0] == s.machine.Name || args[0] == s.machine.Address()) {
		args = args[1:]
	}
	if len(args) > 1 && args[0] == "--" {
		args = args[1:]
	}
	run := &specs.Run{Exec: args[0], ExitCode: f.exit}
	if len(args) > 1 {
		run.Exec = envelope.Quote(args...)
	}
	if *f.outcome != "" {
		run.ExitCode, run.Outcome = nil, specs.Outcome(*f.outcome)
		if !slices.Contains([]specs.Outcome{specs.PowerOff, specs.Reboot, specs.Panic}, run.Outcome) {
			return fmt.Errorf("-outcome: want poweroff, reboot or panic, not %q", *f.outcome)
		}
	}
	if *f.stdin != "" {
		input, err := os.ReadFile(s.ts.MkAbs(*f.stdin))
		if err != nil {
			return err
		}
		run.Stdin = string(input)
	}
	if err := s.announceRules(); err != nil {
		return err
	}
	s.looked = true
	step := specs.Action{Run: run, Retry: *f.retry, Timeout: *f.timeout + *f.retry}
	return s.vm.Run(s.ctx, step, s.ts.Stdout(), s.ts.Stderr())
}
