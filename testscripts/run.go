package testscripts

import (
	"context"
	"errors"
	"fmt"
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
	text, err := textfile.Read(file)
	if err != nil {
		return runner.Test{}, err
	}
	text = spacedMarker.ReplaceAll(text, []byte("$1"))
	if !hasCommand.Match(txtar.Parse(text).Comment) {
		return runner.Test{}, fmt.Errorf("%s has no commands, so it would prove nothing", file)
	}
	return runner.Test{
		Name: strings.TrimSuffix(filepath.Base(file), filepath.Ext(file)),
		Run: func(ctx context.Context, job *runner.Job) (runner.Result, error) {
			s := &script{ctx: ctx, opts: opts, job: job}
			return s.run(file, text)
		},
	}, nil
}

var (
	hasCommand = regexp.MustCompile(`(?m)^[ \t]*[^#\s]`)
	// spacedMarker matches the start of a file with blanks after it, which txtar would take for a command.
	spacedMarker = regexp.MustCompile(`(?m)^(-- .+ --)[ \t]+$`)
)

func (s *script) run(file string, text []byte) (runner.Result, error) {
	result, h := runner.Result{File: file}, host.New(s.opts.Env)
	scriptDir, err := filepath.Abs(filepath.Dir(file))
	if err != nil {
		return result, err
	}
	temp, err := os.MkdirTemp(h.TempDir(), "bootproof-script-")
	if err != nil {
		return result, err
	}
	defer os.RemoveAll(temp)
	// testscript reads only clean UTF-8, and only from a file.
	clean := filepath.Join(temp, "script.txtar")
	if err := os.WriteFile(clean, text, 0o600); err != nil {
		return result, err
	}
	params := withCommands(testscript.Params{Files: []string{clean}, Setup: func(env *testscript.Env) error {
		env.Setenv("SCRIPTDIR", scriptDir)
		env.Setenv("PATH", h.Getenv("PATH"))
		return nil
	}}, func() *script { return s })
	params.Deadline, _ = s.ctx.Deadline()

	t := &recorder{}
	s.failed = func() bool { return t.failed }
	t.Run("", func(t testscript.T) { testscript.RunT(t, params) })
	switch result.Skipped = t.skipped; {
	case s.ctx.Err() != nil:
		return result, s.ctx.Err()
	case errors.As(s.fatal, new(*host.LackError)):
		return result, s.fatal
	case t.failed:
		result.Failure = s.failure()
		result.Line, result.Failure.Message = summarise(strings.ReplaceAll(t.log.String(), clean, file))
	}
	return result, nil
}

// failure returns as much as is known of it without testscript's log.
func (s *script) failure() *runner.Failure {
	f := &runner.Failure{Fault: ScriptFailed, Message: "a command of the script failed"}
	if s.fatal != nil {
		f.Message = textfile.Printable(s.fatal.Error())
	}
	if failure, ok := errors.AsType[*runner.Failure](s.fatal); ok {
		f.Fault = failure.Fault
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
