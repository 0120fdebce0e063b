package shell

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/crypto/ssh"

	"github.com/bootproof/bootproof/internal/rules/envelope"
	"github.com/bootproof/bootproof/internal/textfile"
)

// loader is all that the user's login shell gets, which need not be a POSIX one. It takes a script from the first line of its input.
const loader = `exec sh -c 'read -r script && eval "$(printf "$script")"'`

// An sshSession is one that runs the loader.
type sshSession struct {
	*ssh.Session
	stdin          io.WriteCloser
	stdout, stderr io.Reader
}

// openSession closes the client if ctx ends first, as a server that is silent cannot be given up in another way.
func openSession(ctx context.Context, client *ssh.Client) (s *sshSession, err error) {
	stop := context.AfterFunc(ctx, func() { _ = client.Close() })
	defer stop()

	s = &sshSession{}
	if s.Session, err = client.NewSession(); err != nil {
		return nil, err
	}
	// These fail only in a session that has started.
	s.stdin, _ = s.StdinPipe()
	s.stdout, _ = s.StdoutPipe()
	s.stderr, _ = s.StderrPipe()
	if err := s.Start(loader); err != nil {
		return nil, errors.New("it refuses to run a command")
	}
	return s, nil
}

var errHungUp = errorf("the SSH connection was closed under the command")

// A call is one command in its session.
//
// Each stream has the command's output between two marks. The first leaves out what the user's start-up files print,
// and is followed by the id of the session's process. The second is the end mark.
type call struct {
	session        *sshSession
	command        Command
	start, end     endMark
	stdout, stderr *sshStream
}

func newCall(session *sshSession, command Command) *call {
	c := &call{session: session, command: command, start: newEndMark(), end: newEndMark()}
	c.stdout = &sshStream{start: []byte(c.start.text()), output: c.end.newStream(command.Stdout)}
	c.stderr = &sshStream{start: []byte(c.start.text()), output: c.end.newStream(command.Stderr)}
	return c
}

// script returns the line for the loader. The shell's own stderr is closed, or it would tell of a command that a signal has ended.
func (c *call) script() string {
	script := fmt.Sprintf(`exec 3>&2 2>&-
{ %[1]s; echo; }; { %[1]s; echo; } >&3
(exec sh -c %[2]s 2>&3 3>&-)
set -- $?
%[3]s; %[3]s >&3`, c.start.printer("$$"), envelope.Quote(c.command.Exec), c.end.printer("$1"))

	var line strings.Builder
	for _, b := range []byte(script) {
		if b < ' ' || b > '~' || b == '%' || b == '\\' {
			fmt.Fprintf(&line, `\%03o`, b)
		} else {
			line.WriteByte(b)
		}
	}
	return line.String() + "\n"
}

// killer returns a command that kills this one with all that it has started, or "" if that has not begun.
func (c *call) killer() string {
	if c.stdout.pid <= 1 {
		return ""
	}
	return fmt.Sprintf("kill -9 -%d %[1]d", c.stdout.pid)
}

// A chunk is some output on its way to its stream.
type chunk struct {
	to   *sshStream
	data []byte
}

// run returns once the command has ended. The session lasts until its streams end, which a daemon may hold open.
func (c *call) run(ctx context.Context) (int, error) {
	chunks, returned := make(chan chunk), make(chan struct{})
	defer close(returned)
	ended, unreadable := make(chan error, 1), make(chan error, 1)
	go func() { ended <- c.receive(chunks, returned) }()
	go c.feed(unreadable)

	for !c.stdout.output.ended || !c.stderr.output.ended {
		select {
		case next := <-chunks:
			if err := next.to.take(next.data); err != nil {
				return 0, err
			}
		case err := <-ended:
			return c.explainEnd(err)
		case err := <-unreadable:
			return 0, fmt.Errorf("reading the command's input: %w", err)
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	}
	return c.stdout.output.status, nil
}

// receive passes on the output until run has returned, and drops it after that. It returns how the session has ended.
func (c *call) receive(chunks chan<- chunk, returned <-chan struct{}) error {
	pump := func(from io.Reader, to *sshStream) {
		buf := make([]byte, 32<<10)
		for {
			n, err := from.Read(buf)
			select {
			case chunks <- chunk{to: to, data: bytes.Clone(buf[:n])}:
			case <-returned:
			}
			if err != nil {
				return
			}
		}
	}
	var pumps sync.WaitGroup
	pumps.Go(func() { pump(c.session.stdout, c.stdout) })
	pump(c.session.stderr, c.stderr)
	pumps.Wait()
	return c.session.Wait()
}

// feed sends the script and the input. Input that cannot be read gets no end, or the command would take a part for the whole.
func (c *call) feed(unreadable chan<- error) {
	input := io.Reader(strings.NewReader(c.script()))
	if c.command.Stdin != nil {
		input = io.MultiReader(input, c.command.Stdin)
	}
	buf := make([]byte, 32<<10)
	for {
		n, readErr := input.Read(buf)
		if _, err := c.session.stdin.Write(buf[:n]); err != nil {
			return // the command has ended without it
		}
		switch {
		case errors.Is(readErr, io.EOF):
			_ = c.session.stdin.Close() // as above
			return
		case readErr != nil:
			unreadable <- readErr
			return
		}
	}
}

// explainEnd is for a session that has ended without the end marks.
func (c *call) explainEnd(err error) (int, error) {
	exit, exited := errors.AsType[*ssh.ExitError](err)
	switch {
	case err != nil && !exited:
		return 0, errHungUp
	case c.stdout.pid == 0:
		said := strings.Join(strings.Fields(string(c.stdout.before)+" "+string(c.stderr.before)), " ")
		return 0, errorf("the user has no shell that runs commands by SSH; the session ended with %.300q", textfile.Printable(said))
	case exited && exit.Signal() != "":
		return exit.ExitStatus(), nil // the signal has hit all of the session's processes
	}
	return 0, errorf("the shell ended under the command, and gave no exit status")
}

// An sshStream is one of a session's.
type sshStream struct {
	start []byte
	// before is the end of what has come while pid is zero.
	before []byte
	pid    int
	output *markedStream
}

func (s *sshStream) take(data []byte) error {
	if s.pid == 0 {
		data = s.skipToStart(data)
	}
	_, err := s.output.Write(data)
	return err
}

// skipToStart returns what follows the start mark and its line, once those have come.
func (s *sshStream) skipToStart(data []byte) []byte {
	const kept = 1024
	s.before = append(s.before, data...)
	_, afterMark, _ := bytes.Cut(s.before, s.start)
	digits, rest, isWhole := bytes.Cut(afterMark, []byte("\n"))
	if pid, err := strconv.Atoi(string(digits)); isWhole && err == nil && pid > 0 {
		s.pid = pid
		return rest
	}
	s.before = s.before[max(0, len(s.before)-kept):]
	return nil
}
