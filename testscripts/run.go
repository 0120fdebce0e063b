package testscripts

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/rogpeppe/go-internal/txtar"

	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/textfile"
	"github.com/bootproof/bootproof/runner"
)

// ScriptFailed is the fault of a script in which a command failed.
const ScriptFailed runner.Fault = "script"

// ScriptTest returns the test that a script file describes, for running it
// outside go test. In the script, $SCRIPTDIR is the folder that holds the file.
func ScriptTest(file string, opts Options) (runner.Test, error) {
	text, err := readScript(file)
	if err != nil {
		return runner.Test{}, err
	}
	return runner.Test{
		Name:     strings.TrimSuffix(filepath.Base(file), filepath.Ext(file)),
		Machines: countMachines(text),
		Run: func(ctx context.Context, job *runner.Job) (runner.Result, error) {
			s := &script{ctx: ctx, opts: opts, job: job, text: text}
			return s.run(file, text)
		},
	}, nil
}

var (
	hasCommand = regexp.MustCompile(`(?m)^[ \t]*[^#\s]`)
	// spacedMarker matches the start of a file with blanks after it, which txtar would take for a command.
	spacedMarker = regexp.MustCompile(`(?m)^(-- .+ --)[ \t]+$`)
)

// readScript returns a script as testscript needs it: in UTF-8, with no blanks after the names of its files.
func readScript(file string) ([]byte, error) {
	text, err := textfile.Read(file)
	if err != nil {
		return nil, err
	}
	text = spacedMarker.ReplaceAll(text, []byte("$1"))
	if !hasCommand.Match(txtar.Parse(text).Comment) {
		return nil, fmt.Errorf("%s has no commands, so it would prove nothing", file)
	}
	return text, nil
}

func (s *script) run(file string, text []byte) (runner.Result, error) {
	scriptDir, err := filepath.Abs(filepath.Dir(file))
	if err != nil {
		return runner.Result{}, err
	}
	setup := func(env *testscript.Env) error {
		env.Setenv("SCRIPTDIR", scriptDir)
		env.Setenv("PATH", host.New(s.opts.Env).Getenv("PATH"))
		return nil
	}
	params := withCommands(testscript.Params{Setup: setup}, func() *script { return s })
	params.Deadline, _ = s.ctx.Deadline()
	return s.execute(file, text, params)
}

// execute runs a script outside go test. params must be set up for s.
func (s *script) execute(file string, text []byte, params testscript.Params) (result runner.Result, err error) {
	temp, err := os.MkdirTemp(host.New(s.opts.Env).TempDir(), "bootproof-script-")
	if err != nil {
		return result, err
	}
	// A bundle may need the folders that a guest had in there.
	defer func() { _ = s.job.Defer(func() error { return removeAll(temp) }) }()

	// testscript reads a script only from a file.
	clean := filepath.Join(temp, "script.txtar")
	if err := os.WriteFile(clean, text, 0o600); err != nil {
		return result, err
	}
	params.Dir, params.Files, params.WorkdirRoot = "", []string{clean}, temp
	t := &recorder{}
	t.Run("", func(t testscript.T) { testscript.RunT(t, params) })

	result = runner.Result{File: file, Skipped: t.skipped, Sweep: s.sweep}
	switch {
	case s.ctx.Err() != nil:
		return result, s.ctx.Err()
	case errors.As(s.fatal, new(*host.LackError)):
		return result, s.fatal
	case s.failedAtEnd:
		result.Failure = s.failure()
		result.Failure.Message = atEnd + result.Failure.Message
	case t.failed:
		log := workLine.ReplaceAllString(t.log.String(), "")
		result.Failure = s.failure()
		result.Line, result.Failure.Message = summarise(strings.ReplaceAll(log, clean, file))
	}
	return result, nil
}

// workLine is how testscript's log names a folder that it does not remove itself.
var workLine = regexp.MustCompile(`\AWORK=.*\n`)

// removeAll removes a folder, even if a script has made parts of it read-only. What is left does not change a verdict.
func removeAll(dir string) error {
	_ = filepath.WalkDir(dir, func(path string, d fs.DirEntry, _ error) error {
		if d != nil && d.IsDir() {
			_ = os.Chmod(path, 0o700)
		}
		return nil
	})
	_ = os.RemoveAll(dir)
	return nil
}

// failure returns as much as is known of it without testscript's log.
func (s *script) failure() *runner.Failure {
	f := &runner.Failure{Fault: ScriptFailed, Message: "a command of the script failed"}
	if s.fatal != nil {
		f.Message = textfile.Printable(s.fatal.Error())
	}
	if failure, ok := errors.AsType[*runner.Failure](s.fatal); ok {
		f.Fault, f.Machine = failure.Fault, failure.Machine
		if seen := failure.Screen; seen != nil { // its text is in the message
			f.Screen = &runner.Screen{Shown: seen.Shown, Expected: seen.Expected, Difference: seen.Difference}
		}
	}
	return f
}

var failLine = regexp.MustCompile(`(?m)^FAIL: .*?:(\d+): `)

// summarise turns testscript's log around, so that the reason comes first and the way there after it.
func summarise(log string) (line int, message string) {
	log = textfile.Printable(strings.ReplaceAll(log, "\r", ""))
	all := failLine.FindAllStringSubmatchIndex(log, -1)
	if all == nil {
		return 0, strings.TrimSpace(log)
	}
	at := all[len(all)-1]
	line, _ = strconv.Atoi(log[at[2]:at[3]])
	return line, strings.TrimSpace(log[at[1]:]) + "\nscript:\n  " + strings.ReplaceAll(strings.TrimSpace(log[:at[0]]), "\n", "\n  ")
}

// A recorder stands in for *testing.T.
type recorder struct {
	log             strings.Builder
	failed, skipped bool
}

func (r *recorder) Log(args ...any)   { fmt.Fprintln(&r.log, args...) }
func (r *recorder) Fatal(args ...any) { r.Log(args...); r.FailNow() }
func (r *recorder) FailNow()          { r.failed = true; runtime.Goexit() }
func (r *recorder) Skip(...any)       { r.skipped = true; runtime.Goexit() }
func (r *recorder) Failed() bool      { return r.failed }
func (r *recorder) Skipped() bool     { return r.skipped }
func (r *recorder) Parallel()         {}
func (r *recorder) Verbose() bool     { return false }

// Run gives f a goroutine of its own, which FailNow can end.
func (r *recorder) Run(_ string, f func(testscript.T)) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		f(r)
	}()
	<-done
}
