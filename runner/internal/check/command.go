package check

import (
	"context"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/console"
	"github.com/bootproof/bootproof/internal/vm/guestvm"
	"github.com/bootproof/bootproof/internal/vm/shell"
	"github.com/bootproof/bootproof/runner/internal/diagnose"
)

// A Command follows a command in a guest or a machine. Its stream has the command's output, and halts when that has ended.
type Command struct {
	session
	stdout, stderr capture
	// stdin is the command's own input, and then the answers. Those go from typed through a pipe.
	stdin    io.Reader
	typed    chan string
	keyboard *io.PipeWriter
	answers  *io.PipeReader

	stop func()
	// unbounded lets the command go on once the stream is full.
	unbounded bool

	// finished is closed once status and err are set, which is before the stream halts.
	finished chan struct{}
	status   int
	err      error
	// death is set once the halt has been read, if the guest died under the command.
	death *diagnose.Failure
}

// A Run is a command that is to be judged. Its Stdout and Stderr, which may be nil, get a copy of its output.
type Run struct {
	guestvm.Command
	Checks List
	Mask   Mask
	// Unbounded lets it write more than a stream holds. The checks do not see the rest, so they must not be about the output.
	Unbounded bool
}

// StartCommand starts a command in a guest. What is observed goes into facts. The caller must call [Command.Close].
func StartCommand(ctx context.Context, g *guestvm.Guest, run Run, facts *Facts) (*Command, error) {
	c := newCommand(facts, run)
	run.Stdin, run.Stdout, run.Stderr = c.stdin, &c.stdout, &c.stderr
	process, err := g.Start(ctx, run.Command)
	if err != nil {
		return nil, diagnose.Classify(err)
	}
	c.follow(ctx, process.Wait)
	return c, nil
}

// FollowCommand is [StartCommand] for a command that a function runs, with the streams that it is given.
func FollowCommand(ctx context.Context, run Run, execute func(context.Context, shell.Command) (int, error)) *Command {
	c := newCommand(&Facts{}, run)
	c.follow(ctx, func(ctx context.Context) (int, error) {
		return execute(ctx, shell.Command{Stdin: c.stdin, Stdout: &c.stdout, Stderr: &c.stderr})
	})
	return c
}

func newCommand(facts *Facts, run Run) *Command {
	c := &Command{typed: make(chan string, run.Checks.countAnswers()), finished: make(chan struct{})}
	c.facts, c.stream = facts, console.NewStream()
	c.stdout.command, c.stdout.toStream, c.stdout.copy = c, c.stream.Write, run.Stdout
	c.stderr.command, c.stderr.toStream, c.stderr.copy = c, c.stream.WriteStderr, run.Stderr
	c.unbounded, c.mask = run.Unbounded, run.Mask
	c.distrustShell(run.Checks)

	c.answers, c.keyboard = io.Pipe()
	c.stdin = io.MultiReader(run.Stdin, c.answers)
	return c
}

// follow types the answers, and takes the command's end from wait.
func (c *Command) follow(ctx context.Context, wait func(context.Context) (int, error)) {
	running, cancel := context.WithCancel(ctx)
	var work sync.WaitGroup
	work.Go(func() { c.typeAnswers(running) })
	work.Go(func() { c.finish(wait(running)) })
	c.stop = func() {
		cancel()
		_ = c.answers.Close() // it cannot fail
		work.Wait()
	}
}

// typeAnswers ends the command's input after the last answer.
func (c *Command) typeAnswers(ctx context.Context) {
	defer c.keyboard.Close()
	for range cap(c.typed) {
		select {
		case text := <-c.typed:
			_, _ = io.WriteString(c.keyboard, text) // the command may have ended
		case <-ctx.Done():
		}
	}
}

// finish takes the end of the command, after all its output.
func (c *Command) finish(status int, err error) {
	c.status, c.err = status, diagnose.Classify(err)
	close(c.finished)
	c.stream.Halt("")
}

// Close stops following the command. That ends its guest, unless it is an agent.
func (c *Command) Close() { c.stop() }

// Stream returns the command's output as events.
func (c *Command) Stream() *console.Stream { return c.stream }

// Output returns what the command has written.
func (c *Command) Output() (stdout, stderr string) { return c.stdout.String(), c.stderr.String() }

// Exited reports whether the command has been seen to end by itself.
func (c *Command) Exited() bool { return c.off && c.err == nil }

// Status returns the exit status of a command that has been closed, and whether it had ended by itself.
func (c *Command) Status() (int, bool) { return c.status, c.err == nil }

// read does not look at ctx's deadline. That ends the command, and so the stream.
func (c *Command) read(ctx context.Context, _ int) error {
	ctx = context.WithoutCancel(ctx)
	for !c.hasEventBy(ctx, time.Now().Add(vm.TickInterval)) {
		c.stream.Write(nil) // lets the stream see that the command is quiet
	}
	e, err := c.readEvent(ctx)
	switch {
	case err != nil:
		return err
	case e.Kind == console.Flood && c.unbounded:
		<-c.finished // a full stream has no halt
	case e.Kind == console.Flood:
		failure := diagnose.Failf(diagnose.ConsoleFlood, "the command wrote more than a test keeps")
		c.explain(failure)
		return failure
	case e.Kind != console.Halt:
		return nil
	}

	c.off, c.death = true, diagnose.FailureIn(c.err)
	switch {
	case c.death != nil:
		c.end(diagnose.Ending{Fault: c.death.Fault, Message: c.death.Message})
	case c.err != nil:
		return c.err
	default:
		c.facts.ExitCode = &c.status
	}
	return nil
}

func (c *Command) answer(_ context.Context, a Answer) error {
	c.typed <- a.Send
	return nil
}

// explain quotes the guest's console for its death, and otherwise the command's output.
func (c *Command) explain(f *diagnose.Failure) {
	if c.death != nil && f.Fault == c.death.Fault {
		f.Lines, f.Cause = c.death.Lines, c.death.Cause
	}
	if f.Lines == nil || f.Fault == diagnose.Timeout {
		f.Lines, _ = diagnose.Quote(console.Lines(c.stream.All()))
	}
}

func (c *Command) endedBefore(awaited string) *diagnose.Failure {
	return diagnose.Failf(diagnose.MissingMarker, "the command ended before %s", awaited)
}

// A capture is what a command has written to one of its streams.
type capture struct {
	command  *Command
	toStream func([]byte) (hasRoom bool)
	copy     io.Writer // may be nil

	mu   sync.Mutex
	text strings.Builder
}

func (c *capture) Write(p []byte) (int, error) {
	c.mu.Lock()
	hasRoom := c.toStream(p)
	if hasRoom {
		c.text.Write(p)
	}
	c.mu.Unlock()

	if c.copy == nil || !hasRoom && !c.command.unbounded {
		return len(p), nil
	}
	return c.copy.Write(p)
}

func (c *capture) String() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.text.String()
}
