package shell

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/bootproof/bootproof/fixtures"
)

// patiently returns a context that ends only if the test hangs.
func patiently(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	t.Cleanup(cancel)
	return ctx
}

// toolsFolder returns a folder of links to the host's programs, in which sh is the given shell.
func toolsFolder(t *testing.T, sh string, tools ...string) string {
	t.Helper()
	dir := t.TempDir()
	for _, name := range append(tools, "sh") {
		program := name
		if name == "sh" || sh == "busybox" {
			program = sh
		}
		path, err := exec.LookPath(program)
		fixtures.Check(t, err)
		fixtures.Check(t, os.Symlink(path, filepath.Join(dir, name)))
	}
	return dir
}

// withoutSetsid is the shell that is tried without that program.
const withoutSetsid = "dash"

func openConsole(t *testing.T, sh string) (*Console, *hostTerminal) {
	t.Helper()
	names := []string{"stty", "dd", "od", "tr", "cat", "sleep", "printf"}
	if sh != withoutSetsid {
		names = append(names, "setsid")
	}
	tools := toolsFolder(t, sh, names...)
	terminal := startTerminal(t, tools, filepath.Join(tools, "sh"), "-i")
	c := NewConsole(terminal, nil)
	fixtures.Check(t, c.Open(patiently(t)))
	return c, terminal
}

func forEachShell(t *testing.T, test func(*testing.T, *Console, *hostTerminal)) {
	t.Helper()
	for _, sh := range []string{"dash", "bash", "busybox"} {
		t.Run(sh, func(t *testing.T) {
			t.Parallel()
			c, terminal := openConsole(t, sh)
			test(t, c, terminal)
		})
	}
}

// A trial is a command, and what must come of it.
type trial struct {
	exec, stdin    string
	status         int
	stdout, stderr string
}

func (want trial) check(t *testing.T, c Shell) {
	t.Helper()
	var stdout, stderr strings.Builder
	fixtures.Check(t, c.Open(patiently(t)))
	status, err := c.Run(patiently(t), Command{Exec: want.exec, Stdin: strings.NewReader(want.stdin), Stdout: &stdout, Stderr: &stderr})
	if err != nil || status != want.status || stdout.String() != want.stdout || stderr.String() != want.stderr {
		t.Fatalf("%.80q gives %d, %.80q, %.80q, %v", want.exec, status, stdout.String(), stderr.String(), err)
	}
}

func randomBytes(n int) string {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(data) // it cannot fail
	return string(data)
}

func TestCommandsComeBackExactAmidOtherOutput(t *testing.T) {
	size := 8_000
	if fixtures.Long() {
		size = 300_000 // more than the pipes hold
	}
	binary := randomBytes(size) + relayBytes + markStart
	long := strings.Repeat("- %s \\n 'é' ", 600)
	forEachShell(t, func(t *testing.T, c *Console, terminal *hostTerminal) {
		terminal.setNoise("[   12.345678] a kernel line\r\n", "one with no time\r\n", "\x1b[0;32m  OK  \x1b[0m Started ré…\r\n", "0", "f")
		for _, want := range []trial{
			{exec: "true"},
			{exec: "echo out; echo err >&2; exit 255", status: 255, stdout: "out\n", stderr: "err\n"},
			{exec: `printf 'no end\r\n\n\0'`, stdout: "no end\r\n\n\x00"},
			{exec: "kill -TERM $$", status: 143},
			{exec: "cat <<'EOF'\n" + long + "\nEOF\n", stdout: long + "\n"},
			{exec: "cat", stdin: binary, stdout: binary},
			{exec: "cat >&2", stdin: "  -a line  \n", stderr: "  -a line  \n"},
			{exec: "exit 3", stdin: binary, status: 3},
			{exec: "exec >&- 2>&-; exit 4", status: 4},
			{exec: `printf '\036'; echo "[$text$word$data$LC_ALL]"`, stdout: "\036[]\n"},
		} {
			want.check(t, c)
		}
	})
}

func TestNothingOfACommandShowsOnTheConsole(t *testing.T) {
	forEachShell(t, func(t *testing.T, c *Console, terminal *hostTerminal) {
		trial{exec: "cat # private", stdin: "hidden", stdout: "hidden"}.check(t, c)
		if shown := terminal.text(); strings.Contains(shown, "private") || strings.Contains(shown, "hidden") {
			t.Errorf("the console shows %q", shown)
		}
	})
}

func TestADaemonNeitherHoldsUpACommandNorDiesOfIt(t *testing.T) {
	forEachShell(t, func(t *testing.T, c *Console, _ *hostTerminal) {
		const awaitFile = "until [ -e %s ]; do sleep 0.05; done"
		daemon := fmt.Sprintf("{ "+awaitFile+"; echo late && echo late >&2 && : >survived; } & echo started", "go")
		trial{exec: daemon, stdout: "started\n"}.check(t, c)
		trial{exec: fmt.Sprintf(": >go; "+awaitFile, "survived")}.check(t, c)
	})
}

func TestACommandHasNoTerminalToAskOn(t *testing.T) {
	c, _ := openConsole(t, "bash")
	trial{exec: "{ read -r answer </dev/tty; } 2>&- || echo none", stdout: "none\n"}.check(t, c)
}

// A trigger is a writer that calls a function.
type trigger func(text string)

func (f trigger) Write(p []byte) (int, error) {
	f(string(p))
	return len(p), nil
}

func TestACommandCanBeAnsweredAsItRuns(t *testing.T) {
	forEachShell(t, func(t *testing.T, c *Console, _ *hostTerminal) {
		input, keyboard := io.Pipe()
		defer keyboard.Close()
		var stderr strings.Builder
		answer := trigger(func(prompt string) { go fmt.Fprintln(keyboard, "to", prompt) })
		status, err := c.Run(patiently(t), Command{Exec: "printf name; read a; echo $a >&2", Stdin: input, Stdout: answer, Stderr: &stderr})
		if err != nil || status != 0 || stderr.String() != "to name\n" {
			t.Errorf("got %d, %q, %v", status, stderr.String(), err)
		}
	})
}

// An expiring context is one whose deadline passes when it is cancelled.
type expiring struct{ context.Context }

func (e expiring) Err() error {
	if e.Context.Err() != nil {
		return context.DeadlineExceeded
	}
	return nil
}

func TestTheConsoleGoesOnAfterACommandThatDoesNotEnd(t *testing.T) {
	const endless = "echo $$ >pid; while echo more; do sleep 0.05; done"
	forEachShell(t, func(t *testing.T, c *Console, _ *hostTerminal) {
		ctx, cancel := context.WithCancel(patiently(t))
		_, err := c.Run(ctx, Command{Exec: endless, Stdout: trigger(func(string) { cancel() }), Stderr: io.Discard})
		if !errors.Is(err, context.Canceled) {
			t.Fatalf("a cancelled command gives %v", err)
		}
		trial{exec: "kill $(cat pid) && echo it ran on", stdout: "it ran on\n"}.check(t, c)

		ctx, expire := context.WithCancel(patiently(t))
		_, err = c.Run(expiring{ctx}, Command{Exec: endless, Stdout: trigger(func(string) { expire() }), Stderr: io.Discard})
		if !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("a late command gives %v", err)
		}
		const untilDead = `while read -r a b state c </proc/$(cat pid)/stat && [ $state != Z ]; do sleep 0.05; done 2>&-; echo gone`
		trial{exec: untilDead, stdout: "gone\n"}.check(t, c)
	})
}

func TestBinaryDataOnTheConsoleIsNeverTakenForOutput(t *testing.T) {
	c, terminal := openConsole(t, "dash")
	terminal.setNoise(stdoutDigits[3:4])
	var stdout strings.Builder
	_, err := c.Run(patiently(t), Command{Exec: "cat", Stdin: strings.NewReader(randomBytes(500)), Stdout: &stdout, Stderr: io.Discard})
	if !errors.Is(err, errGarbled) || stdout.Len() > 0 {
		t.Errorf("got %q, %v", stdout.String(), err)
	}
}

func TestAMissingToolIsNamed(t *testing.T) {
	for missing, others := range map[string][]string{"stty": {"dd", "od", "tr"}, "dd": {"stty", "od"}, "tr": {"stty", "dd", "od"}} {
		tools := toolsFolder(t, "dash", others...)
		c := NewConsole(startTerminal(t, tools, filepath.Join(tools, "sh"), "-i"), nil)
		fixtures.Check(t, c.Open(patiently(t)))
		_, err := c.Run(patiently(t), Command{Exec: "true", Stdout: io.Discard, Stderr: io.Discard})
		if !errors.As(err, new(*Error)) || !strings.Contains(err.Error(), missing+" that works") {
			t.Errorf("without %s: %v", missing, err)
		}
	}
}

// FuzzFrames gives the host's side any output of a guest's.
func FuzzFrames(f *testing.F) {
	f.Add([]byte("\xc0\xc0\xc0\xc0\xf5\xf7\xc1\xc0\xc0\xc0\xc0\xf5\x1f\x7f"))
	f.Fuzz(func(t *testing.T, output []byte) {
		var stdout, stderr strings.Builder
		x := newExchange(nil, Command{Stdout: &stdout, Stderr: &stderr})
		x.stage = running
		x.sieve.sift(output)
		x.receive()
		if x.hasEnded() || stdout.Len()+stderr.Len() > len(output)/2 {
			t.Errorf("%q ends the command, or gives more than it holds", output)
		}
	})
}
