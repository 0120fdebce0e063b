package workload

import (
	"cmp"
	"errors"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"

	"github.com/bootproof/bootproof/internal/guest/early"
	"github.com/bootproof/bootproof/internal/rules/envelope"
)

const (
	shell = "/bin/sh"
	// Linux takes no longer argument or variable, nor, with the usual stack limit, much more than this in all.
	maxString, maxEnvironment = 128<<10 - 1, 1 << 20
)

// An environment has each variable once.
type environment map[string]string

func newEnvironment(p *envelope.Params) environment {
	env := environment{"PATH": "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "HOME": "/root", "PWD": "/"}
	for _, v := range p.Env {
		env[v.Name] = v.Value
	}
	return env
}

// split returns what a program can be given, and shell text that sets the rest. Exporting those would keep the shell from starting anything.
func (env environment) split() (exported []string, assignments string) {
	var all []string
	for name, value := range env {
		all = append(all, name+"="+value)
	}
	slices.SortFunc(all, func(a, b string) int { return cmp.Or(len(a)-len(b), strings.Compare(a, b)) })
	total := 0
	for _, setting := range all {
		if total += len(setting); len(setting) <= maxString && total <= maxEnvironment {
			exported = append(exported, setting)
		} else {
			name, value, _ := strings.Cut(setting, "=")
			assignments += name + "=" + envelope.Quote(value) + "\n"
		}
	}
	return exported, assignments
}

// find returns the path of a program, or "".
func (env environment) find(name string) string {
	if strings.Contains(name, "/") {
		return name
	}
	for dir := range strings.SplitSeq(env["PATH"], ":") {
		if info, err := os.Stat(dir + "/" + name); err == nil && info.Mode().IsRegular() && info.Mode()&0o111 != 0 {
			return dir + "/" + name
		}
	}
	return ""
}

// A startError is a command that could not start, with the status that a shell gives it.
type startError struct {
	error
	status byte
}

// start runs shell text, or a shell if there is none, and returns its process. Text
// that is only quoted words runs with no shell, so a root need not have one.
func (env environment) start(text string, stdio []uintptr, terminal bool) (*process, error) {
	exported, assignments := env.split()
	attr := &syscall.ProcAttr{Dir: env["PWD"], Env: exported, Files: stdio, Sys: &syscall.SysProcAttr{Setsid: true, Setctty: terminal}}
	if !early.Exists(attr.Dir) {
		return nil, startError{errors.New("the guest has no folder " + attr.Dir), 126}
	}
	words := envelope.Unquote(text)
	switch {
	case text == "" && early.Exists(env["SHELL"]):
		words = []string{env["SHELL"]}
	case text == "":
		words = []string{shell}
	case assignments != "" && len(words) == 3 && strings.HasSuffix("/"+words[0], "/sh") && words[1] == "-c":
		text, words = words[2], nil
	}
	if words != nil {
		p, err := spawn(env.find(words[0]), words, attr)
		switch {
		case err == nil:
			return p, nil
		// A shell knows its built-in commands, and scripts with no #! line.
		case early.Exists(shell) && (env.find(words[0]) == "" || errors.Is(err, syscall.ENOEXEC) || errors.Is(err, syscall.E2BIG)):
		default:
			return nil, cannotStart(words[0], err)
		}
	}
	args := []string{"sh", "-c", assignments + text}
	if len(args[2]) > maxString {
		script, err := os.CreateTemp("/dev/shm", ".command-")
		if err == nil {
			_, err = script.WriteString(args[2])
		}
		if err = cmp.Or(err, script.Close()); err != nil {
			return nil, err
		}
		args = []string{"sh", script.Name()}
	}
	p, err := spawn(shell, args, attr)
	if err != nil {
		return nil, cannotStart(shell, err)
	}
	return p, nil
}

func cannotStart(name string, err error) error {
	switch {
	case !errors.Is(err, syscall.ENOENT):
		return startError{early.Wrap(name, err), 126}
	case early.Exists(name):
		return startError{errors.New(name + ": its interpreter or loader is not in the guest's root"), 127}
	}
	return startError{errors.New(strconv.Quote(name) + " is not in the guest's root"), 127}
}

// A process leads a session of its own.
type process struct {
	pid    int
	exited chan byte // gets the status
}

var children = struct {
	sync.Mutex
	byPID map[int]*process
	born  chan struct{}
}{byPID: map[int]*process{}, born: make(chan struct{}, 1)}

func spawn(path string, args []string, attr *syscall.ProcAttr) (*process, error) {
	children.Lock()
	defer children.Unlock()
	pid, err := syscall.ForkExec(path, args, attr)
	if err != nil {
		return nil, err
	}
	children.byPID[pid] = &process{pid, make(chan byte, 1)}
	select {
	case children.born <- struct{}{}:
	default:
	}
	return children.byPID[pid], nil
}

// reap waits for every process, as orphans become this one's children.
func reap() {
	for {
		var status syscall.WaitStatus
		pid, err := syscall.Wait4(-1, &status, 0, nil)
		if errors.Is(err, syscall.ECHILD) {
			<-children.born
		}
		children.Lock()
		p := children.byPID[pid]
		delete(children.byPID, pid)
		children.Unlock()
		if p != nil && status.Signaled() {
			p.exited <- 128 + byte(status.Signal())
		} else if p != nil {
			p.exited <- byte(status.ExitStatus())
		}
	}
}
