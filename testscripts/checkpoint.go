package testscripts

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/bootproof/bootproof/internal/suggest"
	"github.com/bootproof/bootproof/runner"
	"github.com/bootproof/bootproof/specs"
)

func checkpoint(s *script, _ *flag.FlagSet) action {
	return s.withMachine(func(args []string) error {
		if args[0] == "" {
			return errors.New("the checkpoint's name is empty")
		}
		if s.saved == nil {
			s.saved = map[string]rules{}
		}
		s.saved[args[0]] = s.rules.clone()
		return s.goOn(s.vm.Checkpoint, args[0])
	})
}

func (s *script) goOn(from func(context.Context, string) error, name string) error {
	ctx, cancel := context.WithTimeout(s.ctx, specs.DefaultTimeout)
	defer cancel()
	err := from(ctx, name)
	s.exportPorts()
	return err
}

func resume(s *script, _ *flag.FlagSet) action {
	return func(args []string) error {
		if err := s.finishBoot(); err != nil {
			return err
		}
		if then, ok := s.saved[args[0]]; ok {
			s.rules = then.clone()
			return s.goOn(s.vm.Restore, args[0])
		}
		if err := s.ensureBuilt(); err != nil && !errors.Is(err, specs.ErrNoSpec) {
			return err
		}
		known := slices.Collect(maps.Keys(s.saved))
		for _, t := range cmp.Or(s.spec, &specs.Spec{}).Tests {
			if t.Checkpoint && (args[0] == t.Name || args[0] == t.Address()) {
				return s.resumeTest(t)
			} else if t.Checkpoint {
				known = append(known, t.Name)
			}
		}
		return fmt.Errorf("neither the script's machine nor a test of the spec has a checkpoint %q%s", args[0], suggest.Hint(args[0], known))
	}
}

func (s *script) resumeTest(t *specs.Test) error {
	if err := s.build(t.Artifacts(), io.Discard); err != nil {
		return err
	}
	if err := s.dropMachine(); err != nil {
		return err
	}
	if len(s.places) > 0 {
		return errors.New("a checkpoint is of one machine, and this script has others")
	}
	checkpoints := s.checkpoints[len(s.checkpoints)-1]
	if s.shared {
		checkpoints = cmp.Or(s.opts.Checkpoints, checkpoints)
	}
	err := s.open(t.Machine, func(log io.Writer) (*runner.VM, error) { return checkpoints.Resume(s.ctx, t, log, s.runOptions()) })
	if err != nil {
		return err
	}
	s.exportPorts()
	return nil
}
