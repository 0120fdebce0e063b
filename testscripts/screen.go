package testscripts

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/bootproof/bootproof/internal/rules/bounds"
	"github.com/bootproof/bootproof/internal/rules/keysym"
	"github.com/bootproof/bootproof/internal/rules/operand"
	"github.com/bootproof/bootproof/runner"
	"github.com/bootproof/bootproof/specs"
)

// The commands here use the screen of the script's machine, or the desktop of its guest.

// onScreen makes an action of a command that is one step on either. describe fills that in from the arguments.
func onScreen(s *script, flags *flag.FlagSet, describe func(args []string, step *specs.Action) error) action {
	timeout := timeoutFlag(flags)
	return func(args []string) error {
		step := specs.Action{Timeout: *timeout}
		if err := describe(args, &step); err != nil {
			return err
		}
		switch {
		case s.guest != nil:
			return s.stepOnDesktop(step)
		case s.vm == nil:
			return errors.New("no guest has been chosen, and no machine has been started")
		case step == specs.Action{Timeout: *timeout}:
			return nil // there is no text to type
		}
		if err := s.announceRules(); err != nil {
			return err
		}
		s.looked = s.looked || step.Screen != nil
		defer s.exportPorts() // a reset gives new ones
		return s.vm.Step(s.ctx, step)
	}
}

// stepOnDesktop adds the time that the guest may need to boot.
func (s *script) stepOnDesktop(step specs.Action) error {
	ctx, cancel := context.WithTimeout(s.ctx, specs.DefaultTimeout+step.Timeout)
	defer cancel()
	switch {
	case step.Screen != nil:
		return s.guest.Screen(ctx, *step.Screen, step.Timeout)
	case step.Click != nil:
		return s.guest.Click(ctx, *step.Click)
	case step.Screenshot != "":
		return s.guest.SaveScreenshot(ctx, step.Screenshot)
	case step.Press != "":
		return s.guest.Press(ctx, step.Press)
	}
	return s.guest.Type(ctx, step.Type)
}

func awaitScreen(s *script, flags *flag.FlagSet) action {
	var want specs.Screen
	isPattern := flags.Bool("re", false, "")
	flags.Func("image", "", func(name string) error {
		var isScratch bool
		want.Image, isScratch = s.findPicture(name)
		want.Keep = isScratch || s.negated
		return operand.Picture(name)
	})
	flags.Func("region", "", func(text string) (err error) {
		want.Region, err = parseRegion(text)
		return err
	})
	flags.Func("tolerance", "", func(text string) (err error) {
		want.Tolerance, err = operand.Tolerance(text)
		return err
	})
	wait := onScreen(s, flags, func(args []string, step *specs.Action) error {
		if len(args) > 1 {
			return errors.New("want one text; put it in single quotes, after the flags")
		}
		if len(args) == 1 {
			want.Text = &specs.Marker{Text: args[0], IsPattern: *isPattern}
		}
		step.Screen = &want
		return want.Check()
	})
	return func(args []string) error {
		err := wait(args)
		if s.negated {
			return refuseUnseenRegion(err)
		}
		return err
	}
}

// refuseUnseenRegion turns the timeout of a wait that never saw its region into a mistake of the script, which "!" does not expect.
func refuseUnseenRegion(err error) error {
	failure, ok := errors.AsType[*runner.Failure](err)
	if !ok || failure.Fault != runner.Timeout || failure.Screen == nil || !failure.Screen.RegionOutside {
		return err
	}
	return fmt.Errorf("nothing was checked, as %s; give a region that is on the screen", failure.Cause)
}

// findPicture looks in the script's working folder, and then beside the script. Only there does a picture outlast the run.
func (s *script) findPicture(name string) (path string, isScratch bool) {
	if filepath.IsAbs(name) {
		return name, strings.HasPrefix(name, s.ts.Getenv("WORK")+"/")
	}
	inWork, beside := s.ts.MkAbs(name), s.ts.Getenv("SCRIPTDIR")
	if _, err := os.Stat(inWork); err == nil || beside == "" {
		return inWork, true
	}
	return filepath.Join(beside, name), false
}

func parseRegion(text string) (r specs.Region, err error) {
	places := []*int{&r.X, &r.Y, &r.Width, &r.Height}
	numbers := strings.Split(text, ",")
	if len(numbers) != len(places) {
		return r, errors.New("want X,Y,WIDTH,HEIGHT in pixels")
	}
	for i, number := range numbers {
		if *places[i], err = parseNumber(number, bounds.Range{Max: bounds.Coordinate.Max + 1}); err != nil {
			return r, err
		}
	}
	if r.Width == 0 || r.Height == 0 {
		return r, fmt.Errorf("a region of %dx%d pixels is empty", r.Width, r.Height)
	}
	return r, nil
}

func typeText(s *script, flags *flag.FlagSet) action {
	line := typedLine(flags)
	return onScreen(s, flags, func(args []string, step *specs.Action) (err error) {
		step.Type, err = line(args[0])
		return err
	})
}

func press(s *script, flags *flag.FlagSet) action {
	return onScreen(s, flags, func(args []string, step *specs.Action) error {
		step.Press = args[0]
		_, err := keysym.Chord(step.Press)
		return err
	})
}

func click(s *script, flags *flag.FlagSet) action {
	button, count := numberFlag(flags, "button", bounds.Button), numberFlag(flags, "count", bounds.Clicks)
	return onScreen(s, flags, func(args []string, step *specs.Action) (err error) {
		step.Click = &specs.Click{Button: *button, Count: *count}
		if step.Click.X, err = parseNumber(args[0], bounds.Coordinate); err != nil {
			return err
		}
		step.Click.Y, err = parseNumber(args[1], bounds.Coordinate)
		return err
	})
}

func screenshot(s *script, flags *flag.FlagSet) action {
	return onScreen(s, flags, func(args []string, step *specs.Action) error {
		step.Screenshot = s.ts.MkAbs(args[0])
		return nil
	})
}
