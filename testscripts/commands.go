package testscripts

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/bootproof/bootproof/builder"
	"github.com/bootproof/bootproof/internal/duration"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/rules/bls"
	"github.com/bootproof/bootproof/internal/rules/bootorder"
	"github.com/bootproof/bootproof/internal/rules/bounds"
	"github.com/bootproof/bootproof/runner"
	"github.com/bootproof/bootproof/specs"
)

// A command declares its flags and returns the function that does its work.
type command struct {
	usage string
	// args is how many arguments follow the flags, or anyNumber.
	args   int
	define func(*script, *flag.FlagSet) action
	// negatable reports whether "!" may expect this error. Nil means that the command takes no "!".
	negatable func(error) bool
}

type action func(args []string) error

const anyNumber = -1

func commands() map[string]command {
	return map[string]command{
		"build":      {"build [-f SPEC] [-o DIR] [-var NAME=VALUE]... [TARGET...]", anyNumber, build, isNotTheHost},
		"start":      {"start [-order usb|nousb|DRIVE,...] [-fresh] [-record] MACHINE|IMAGE", 1, start, isNotTheHost},
		"expect":     {"expect [-re] [-timeout D] [-within D] TEXT", 1, expect, isFailure},
		"reject":     {"reject [-re] TEXT", 1, reject, nil},
		"from":       {"from [-timeout D] DRIVE", 1, from, isFailure},
		"entry":      {"entry [-timeout D] ID", 1, entry, isFailure},
		"efivar":     {"efivar [-guid GUID] [-text] NAME", 1, efiVariable, isMissing},
		"nvramorder": {"nvramorder", 0, nvramOrder, nil},
		"diskfile":   {"diskfile DRIVE PARTITION PATH", 3, diskFile, isMissing},
		"savedrive":  {"savedrive DRIVE FILE", 2, saveDrive, nil},
		"unchanged":  {"unchanged DRIVE[/PARTITION]", 1, unchanged, isFailure},
		"resetnvram": {"resetnvram", 0, resetNVRAM, nil},
		"outcome":    {"outcome [-timeout D] OUTCOME", 1, outcome, isFailure},
		"send":       {"send [-n] [-e] TEXT", 1, send, nil},
		"order":      {"order ORDER SOURCE", 2, assertOrder, isFailure},
		"lps":        {"lps NAME", 1, setLPS, nil},
		"property":   {"property app.boot.order VALUE", 2, setProperty, nil},
		"on":         {"on MACHINE", 1, chooseMachine, nil},
		"link":       {"link [-network NAME] up|down", 1, link, nil},
		"plug":       {"plug DRIVE", 1, plug, nil},
		"unplug":     {"unplug DRIVE", 1, unplug, nil},
		"bootenv":    {"bootenv NAME", 1, setBootEnv, nil},
		"fetched":    {"fetched [-re] [-timeout D] PATH", 1, fetched, isFailure},
		"notfetched": {"notfetched [-re] PATH", 1, notFetched, nil},
		"cutpower":   {"cutpower", 0, cutPower, nil},
		"powercuts":  {"powercuts [-after TEXT] [-re] [-subsets N] [-seed N] [-limit N] SCRIPT", 1, powerCuts, isMachinesFailure},
		"resets":     {"resets N", 1, allowResets, nil},
		"run":        {"run [-stdin FILE] [-exit N] [-outcome OUTCOME] [-retry D] [-timeout D] [GUEST] [CMD...]", anyNumber, runCommand, isFailure},
		"put":        {"put [-mode MODE] [-timeout D] FILE PATH", 2, put, isFailure},
		"get":        {"get [-timeout D] PATH FILE", 2, get, isFailure},
		"unit":       {"unit [-timeout D] NAME", 1, unit, isFailure},
		"healthy":    {"healthy [-timeout D]", 0, healthy, isFailure},
		"port":       {"port [-udp] [-timeout D] NUMBER", 1, port, isFailure},
		"http":       {"http [-status N] [-contains TEXT] [-retry D] [-timeout D] FORWARD [PATH]", anyNumber, httpGet, isFailure},
		"reboot":     {"reboot [-timeout D]", 0, reboot, isFailure},
		"desktop":    {"desktop GUEST", 1, desktop, nil},
		"window":     {"window [-timeout D] TITLE", 1, window, isFailure},
		"screen":     {"screen [-re] [-image FILE] [-region X,Y,W,H] [-tolerance SHARE] [-timeout D] [TEXT]", anyNumber, awaitScreen, isFailure},
		"type":       {"type [-n] [-e] [-timeout D] TEXT", 1, typeText, nil},
		"press":      {"press [-timeout D] KEYS", 1, press, nil},
		"click":      {"click [-button N] [-count N] [-timeout D] X Y", 2, click, nil},
		"screenshot": {"screenshot FILE", 1, screenshot, nil},
		"checkpoint": {"checkpoint NAME", 1, checkpoint, nil},
		"resume":     {"resume NAME", 1, resume, isFailure},
		"reset":      {"reset", 0, reset, nil},
		"poweroff":   {"poweroff", 0, powerOff, isFailure},
	}
}

func isNotTheHost(err error) bool {
	return !errors.Is(err, context.Canceled) && !errors.As(err, new(*host.LackError))
}

// isFailure keeps a mistake in the script from passing as a boot that failed.
func isFailure(err error) bool { return errors.As(err, new(*runner.Failure)) }

func (c command) run(ts *testscript.TestScript, negated bool, args []string) {
	s := ts.Value(scriptKey{}).(*script)
	s.ts, s.negated = ts, negated
	flags := flag.NewFlagSet("", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	do := c.define(s, flags)
	if err := flags.Parse(args); err != nil || c.args != anyNumber && flags.NArg() != c.args {
		usage := "usage: " + c.usage + " (put text that has spaces in single quotes; put -- before text that starts with -)"
		if err != nil {
			usage += "\n" + err.Error()
		}
		ts.Fatalf("%s", usage)
	}
	if negated && c.negatable == nil {
		ts.Fatalf("%s cannot be negated", strings.Fields(c.usage)[0])
	}
	switch err := do(flags.Args()); {
	case negated && err == nil:
		ts.Fatalf("unexpected success")
	case negated && c.negatable(err) && !s.isOfAnotherMachine(err):
		fmt.Fprintln(ts.Stderr(), err)
	case err != nil:
		s.fatal = err
		ts.Fatalf("%v", err)
	}
}

func build(s *script, flags *flag.FlagSet) action {
	path, out := flags.String("f", "", ""), flags.String("o", "out", "")
	vars := map[string]string{}
	flags.Func("var", "", func(setting string) error {
		name, value, ok := strings.Cut(setting, "=")
		if vars[name] = value; !ok {
			return errors.New("want NAME=VALUE")
		}
		return nil
	})
	return func(names []string) error {
		spec, err := s.load(*path, vars)
		if err != nil {
			return err
		}
		targets, err := builder.Targets(spec, names...)
		if err != nil {
			return err
		}
		s.spec, s.out = spec, s.ts.MkAbs(*out)
		return s.build(targets, s.ts.Stdout())
	}
}

func (s *script) build(targets []specs.Artifact, names io.Writer) error {
	built, err := builder.Build(s.ctx, s.spec, targets, builder.Options{
		Out: s.outDir(), Env: s.env(), NoCache: s.opts.NoCache, Offline: s.opts.Offline, Locked: s.opts.Locked, Warn: s.warn,
	})
	for _, a := range built {
		fmt.Fprintln(names, a.File)
	}
	return err
}

func start(s *script, flags *flag.FlagSet) action {
	order, fresh, record := flags.String("order", "", ""), flags.Bool("fresh", false, ""), flags.Bool("record", false, "")
	return func(args []string) error {
		m, err := s.findMachine(args[0])
		if err != nil {
			return err
		}
		if m.Netboot != nil {
			if err := s.build(m.Artifacts(), io.Discard); err != nil {
				return err
			}
		}
		if err := s.use(m, *fresh); err != nil {
			return err
		}
		s.order = bootorder.Parse(*order)
		if *record {
			s.vm.RecordNextBoot()
		}
		return s.powerOn()
	}
}

// ensureBuilt builds the script's spec if no build command has.
func (s *script) ensureBuilt() (err error) {
	if s.spec != nil {
		return nil
	}
	if s.spec, err = s.load("", nil); err != nil {
		return err
	}
	return s.build(s.spec.Artifacts, io.Discard)
}

func (s *script) findMachine(name string) (*specs.Machine, error) {
	if err := s.ensureBuilt(); err != nil && !errors.Is(err, specs.ErrNoSpec) {
		return nil, err
	}
	return cmp.Or(s.spec, &specs.Spec{}).Machine(name, s.ts.MkAbs(name))
}

// awaiting makes an action of a command that waits for something.
func awaiting(s *script, flags *flag.FlagSet, want func(arg string, boot *specs.Boot) error) action {
	timeout := timeoutFlag(flags)
	return func(args []string) error {
		var boot specs.Boot
		if err := want(args[0], &boot); err != nil {
			return err
		}
		s.looked = true
		return s.await(&boot, *timeout)
	}
}

func expect(s *script, flags *flag.FlagSet) action {
	isPattern, within := flags.Bool("re", false, ""), new(time.Duration)
	flags.Var((*duration.Flag)(within), "within", "")
	wait := awaiting(s, flags, func(text string, boot *specs.Boot) error {
		boot.Expect = []specs.Marker{{Text: text, IsPattern: *isPattern, Within: *within}}
		return nil
	})
	return func(args []string) error {
		if err := wait(args); err != nil {
			return err
		}
		markers := s.vm.Observed().Markers
		fmt.Fprintln(s.ts.Stdout(), markers[len(markers)-1].Text)
		return nil
	}
}

func from(s *script, flags *flag.FlagSet) action {
	return awaiting(s, flags, func(drive string, boot *specs.Boot) error {
		if boot.From = drive; drive == "" {
			return errors.New("the drive's name is empty")
		}
		return nil
	})
}

func entry(s *script, flags *flag.FlagSet) action {
	return awaiting(s, flags, func(id string, boot *specs.Boot) error {
		if boot.Entry = bls.IDOf(id); boot.Entry == "" {
			return errors.New("the entry's id is empty")
		}
		return nil
	})
}

func outcome(s *script, flags *flag.FlagSet) action {
	return awaiting(s, flags, func(name string, boot *specs.Boot) (err error) {
		boot.Outcome, err = specs.ParseOutcome(name)
		return err
	})
}

func reject(s *script, flags *flag.FlagSet) action {
	isPattern := flags.Bool("re", false, "")
	return func(args []string) error {
		s.rules.Reject = append(s.rules.Reject, specs.Marker{Text: args[0], IsPattern: *isPattern})
		return s.await(&specs.Boot{}, specs.DefaultTimeout) // judges what has arrived so far
	}
}

func allowResets(s *script, _ *flag.FlagSet) action {
	return s.withMachine(func(args []string) (err error) {
		s.rules.Resets, err = parseNumber(args[0], bounds.Resets)
		return err
	})
}

// typedLine declares the flags of a command that types, and returns the function that applies them.
func typedLine(flags *flag.FlagSet) func(string) (string, error) {
	noEnter, escapes := flags.Bool("n", false, ""), flags.Bool("e", false, "")
	return func(arg string) (text string, err error) {
		if text = arg; *escapes {
			if text, err = strconv.Unquote(`"` + strings.ReplaceAll(text, `"`, `\"`) + `"`); err != nil {
				return "", fmt.Errorf(`%s has an escape other than Go's, such as \r or \x03`, arg)
			}
		}
		if !*noEnter {
			text += "\n"
		}
		return text, nil
	}
}

func send(s *script, flags *flag.FlagSet) action {
	line := typedLine(flags)
	return s.withMachine(func(args []string) error {
		text, err := line(args[0])
		if err != nil {
			return err
		}
		ctx, cancel := context.WithTimeout(s.ctx, specs.DefaultTimeout)
		defer cancel()
		return s.vm.Send(ctx, text)
	})
}

func reset(s *script, _ *flag.FlagSet) action { return func([]string) error { return s.powerOn() } }

func powerOff(s *script, _ *flag.FlagSet) action {
	return s.withMachine(func([]string) error { return s.finishBoot() })
}
