package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/duration"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/rules/envelope"
	"github.com/bootproof/bootproof/specs"
)

type runFlags struct {
	buildFlags
	specs.GuestChanges
	specGiven, snapshot, verbose bool
	env, shares                  []string
	bootTimeout                  time.Duration
}

func (f *runFlags) register(cmd *cobra.Command) {
	f.buildFlags.register(cmd)
	flags := cmd.Flags()
	out := flags.Lookup("out")
	f.out, out.DefValue, out.Usage = "", "", "build in `DIR`, and not in the cache"
	size := func(to *int64) func(string) error {
		return func(s string) (err error) { *to, err = bytesize.Parse(s); return err }
	}
	flags.StringVar(&f.Root, "root", "", "the root: a folder, a filesystem image, an archive or a container image at `PATH`")
	flags.BoolVar(&f.snapshot, "snapshot", false, "resume a copy of a guest that has booted before")
	flags.StringVar(&f.Kernel, "kernel", "", "the kernel: an image or a .deb `FILE` (default: the host's)")
	flags.StringVar(&f.ModulesDir, "modules", "", "the `DIR` with the kernel image's modules")
	flags.StringArrayVar(&f.Modules, "module", nil, "also load the module `NAME`")
	flags.StringArrayVar(&f.Options, "option", nil, "add `WORD` to the kernel command line")
	flags.Func("memory", "the `SIZE` of the memory (default 512MiB)", size(&f.Memory))
	flags.IntVar(&f.CPUs, "cpus", 0, "`N` processors (default 1)")
	flags.Func("scratch", "keep changes to the root on a disk of `SIZE`, and not in memory", size(&f.Scratch))
	flags.BoolVar(&f.ReadOnly, "read-only", false, "refuse changes to the root")
	flags.BoolVar(&f.SwitchRoot, "switch-root", false, "enter the root by switch_root, and not by chroot")
	flags.BoolVar(&f.Network, "net", false, "give the guest a network, by NAT")
	flags.BoolVar(&f.NoCapture, "no-capture", false, "run the command on the kernel's console, and show all of that")
	flags.StringArrayVarP(&f.env, "env", "e", nil, "set a variable: `NAME[=VALUE]`")
	flags.StringArrayVar(&f.shares, "share", nil, "put a folder at /mnt/TAG: `TAG=DIR[:ro]`")
	flags.StringVarP(&f.Workdir, "workdir", "w", "", "start in the guest's `DIR`")
	flags.Var((*duration.Flag)(&f.Timeout), "timeout", "end the command after `DURATION`, with exit code 124")
	f.bootTimeout = specs.DefaultTimeout
	flags.Var((*duration.Flag)(&f.bootTimeout), "boot-timeout", "give up if the guest has not booted after `DURATION`")
	flags.BoolVarP(&f.verbose, "verbose", "v", false, "show the kernel's console on stderr")
}

func (f *runFlags) changes(h host.Host) (specs.GuestChanges, error) {
	c := f.GuestChanges
	if c.Env = map[string]string{}; f.snapshot {
		c.Strategy = specs.Snapshot
	}
	for _, setting := range f.env {
		name, value, given := strings.Cut(setting, "=")
		if c.Env[name] = value; !given {
			c.Env[name] = h.Getenv(name)
		}
	}
	for _, setting := range f.shares {
		tag, dir, ok := strings.Cut(setting, "=")
		if !ok {
			return c, fmt.Errorf("--share %s: want TAG=DIR or TAG=DIR:ro", setting)
		}
		dir, readOnly := strings.CutSuffix(dir, ":ro")
		c.Shares = append(c.Shares, specs.Share{Tag: tag, Path: dir, ReadOnly: readOnly})
	}
	return c, nil
}

// chooseGuest returns the guest as the flags change it, and the shell text for the command.
func (a *app) chooseGuest(flags *runFlags, name string, command []string) (spec *specs.Spec, g *specs.Guest, exec string, err error) {
	if spec = new(specs.Spec); name != "" || flags.specGiven {
		if spec, err = a.load(&flags.specFlags); errors.Is(err, specs.ErrNoSpec) && name != "" {
			err = fmt.Errorf("%q is taken for a guest; a command comes after --: %w", name, err)
		}
		if err != nil {
			return nil, nil, "", err
		}
		if name == "" && len(spec.Guests) != 1 {
			return nil, nil, "", fmt.Errorf("the spec has %d guests; name one", len(spec.Guests))
		} else if name == "" {
			name = spec.Guests[0].Name
		}
	}
	h := host.New(a.env)
	c, err := flags.changes(h)
	if err == nil {
		_, g, err = spec.Guest(name, c)
	}
	if err != nil {
		return nil, nil, "", err
	}
	inherited := []string{"TERM=" + h.Getenv("TERM")}
	if name == "" && g.Root.Folder == "/" {
		inherited = a.env
	}
	for _, setting := range inherited {
		name, value, _ := strings.Cut(setting, "=")
		if _, set := g.Env[name]; !set && setting != "TERM=" && (envelope.Variable{Name: name}).Check() == nil {
			c.Env[name] = value
		}
	}
	if command, err = reach(g, &c, slices.Clone(command)); err != nil {
		return nil, nil, "", err
	}
	spec, g, err = spec.Guest(name, c)
	if exec = envelope.Quote(command...); exec == "" && err == nil {
		exec = g.Exec
	}
	return spec, g, exec, err
}

// reach adds what it takes for a command to find the host's files that it names, and returns it with their paths in the guest.
func reach(g *specs.Guest, c *specs.GuestChanges, command []string) ([]string, error) {
	here, err := os.Getwd()
	if err != nil {
		return nil, err
	}
	// A read-only root has a /tmp of its own, which hides the host's.
	seesHost := g.Root.Folder == "/" && !g.ReadOnly
	if g.Root.Folder == "/" && g.Workdir == "" && (seesHost || !strings.HasPrefix(here+"/", "/tmp/")) {
		c.Workdir = here
	}
	if len(command) == 0 {
		return nil, nil
	}
	program := command[0]
	if info, err := os.Stat(program); err == nil && info.Mode().IsRegular() && !seesHost &&
		(strings.HasPrefix(program, ".") && strings.Contains(program, "/") || filepath.IsAbs(program) && strings.HasSuffix(program, ".test")) {
		if program, err = filepath.EvalSymlinks(program); err != nil {
			return nil, err
		}
		c.Shares = append(c.Shares, specs.Share{Tag: "program", Path: filepath.Dir(program), ReadOnly: true}, specs.Share{Tag: "cwd", Path: here, ReadOnly: true})
		command[0], c.Workdir = "/mnt/program/"+filepath.Base(program), cmp.Or(g.Workdir, "/mnt/cwd")
	}
	// go test reads back what a test program leaves in the places that these flags name.
	for i, arg := range command {
		flag, path, _ := strings.Cut(arg, "=")
		dir, file := path, ""
		if flag == "-test.coverprofile" {
			dir, file = filepath.Split(path)
		} else if flag != "-test.gocoverdir" && flag != "-test.outputdir" {
			continue
		}
		if tag := strings.TrimPrefix(flag, "-test."); filepath.IsAbs(dir) {
			c.Shares, command[i] = append(c.Shares, specs.Share{Tag: tag, Path: dir}), flag+"="+filepath.Join("/mnt", tag, file)
		}
	}
	return command, nil
}
