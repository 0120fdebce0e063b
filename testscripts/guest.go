package testscripts

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync"

	"github.com/bootproof/bootproof/internal/rules/envelope"
	"github.com/bootproof/bootproof/runner"
	"github.com/bootproof/bootproof/specs"
)

// useGuest makes a guest the script's. If it is that already, its desktop stays up.
func (s *script) useGuest(name string) error {
	if err := s.ensureBuilt(); err != nil {
		return err
	}
	i := slices.IndexFunc(s.spec.Guests, func(g *specs.Guest) bool { return name == g.Name || name == g.Address() })
	if i < 0 {
		_, _, err := s.spec.Guest(name, specs.GuestChanges{}) // for its hint
		return cmp.Or(err, errNoGuest)
	}
	if s.guestSpec == s.spec.Guests[i] {
		return nil
	}
	log, err := s.replaceMachine()
	if err == nil {
		s.guestSpec, s.guest = s.spec.Guests[i], runner.NewGuest(s.spec.Guests[i], log, s.runOptions())
	}
	return err
}

var errNoGuest = errors.New("no guest has been chosen")

// A collector takes output until it is read.
type collector struct {
	mu   sync.Mutex
	text strings.Builder
}

func (c *collector) Write(p []byte) (int, error) {
	const limit = 256 << 20
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.text.Len() > limit {
		return 0, errors.New("the command wrote more than a script keeps")
	}
	return c.text.Write(p)
}

func (c *collector) copyTo(w io.Writer) {
	c.mu.Lock()
	defer c.mu.Unlock()
	fmt.Fprint(w, c.text.String())
}

func (s *script) runInGuest(f runFlags, args []string) error {
	if len(args) == 0 {
		return errNoGuest
	}
	if err := s.useGuest(args[0]); err != nil {
		return err
	}
	args = args[1:]
	if len(args) > 0 && args[0] == "--" {
		args = args[1:]
	}
	var stdout, stderr collector
	defer stdout.copyTo(s.ts.Stdout())
	defer stderr.copyTo(s.ts.Stderr())
	c := runner.Command{Exec: envelope.Quote(args...), Stdout: &stdout, Stderr: &stderr}
	if *f.stdin != "" {
		input, err := os.Open(s.ts.MkAbs(*f.stdin))
		if err != nil {
			return err
		}
		defer input.Close()
		c.Stdin = input
	} else if c.Exec == "" && s.guestSpec.Exec == "" {
		return fmt.Errorf("%s has no exec; give a command", s.guestSpec.Address())
	}
	ctx, cancel := context.WithTimeout(s.ctx, *f.timeout)
	defer cancel()
	return s.guest.Run(ctx, c, *f.exit)
}

func desktop(s *script, _ *flag.FlagSet) action {
	return func(args []string) error { return s.useGuest(args[0]) }
}

func window(s *script, flags *flag.FlagSet) action {
	timeout := timeoutFlag(flags)
	return func(args []string) error {
		if s.guest == nil {
			return errNoGuest
		}
		// The wait begins once the desktop is up.
		ctx, cancel := context.WithTimeout(s.ctx, specs.DefaultTimeout+*timeout)
		defer cancel()
		return s.guest.Window(ctx, args[0], *timeout)
	}
}
