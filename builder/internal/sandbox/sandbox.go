// Package sandbox runs commands as root in a tree, with no privilege, and returns the tree that they leave.
//
// A [Guest] works everywhere. [Namespaces] are much faster, where the host allows them.
// Both have the same first process, package worker, so commands see the same root in either.
package sandbox

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"github.com/bootproof/bootproof/internal/guest/worker"
	"github.com/bootproof/bootproof/internal/tree"
)

// A Command is a program in the tree.
type Command = worker.Command

// A Job is what to run in a tree.
type Job struct {
	// Commands run in order, until one fails.
	Commands []Command
	// Network lets them reach all that the host does.
	Network bool
	// Timeout, unless zero, is how long they may take together.
	Timeout time.Duration
	// Epoch is the mtime that they see on the tree's files.
	Epoch time.Time
	// Folders are there while they run. What they change in those is dropped.
	Folders []Folder
	// Output gets their stdout and stderr.
	Output io.Writer
}

// A Folder is a tree that a job sees at a path.
type Folder struct {
	Path     string
	Tree     *tree.Tree
	ReadOnly bool
}

// A Sandbox is a [*Guest] or [*Namespaces].
type Sandbox interface {
	// resolverConfig returns the /etc/resolv.conf of a job that has a network.
	resolverConfig() []byte
	// run returns the tree that a job leaves. Its content may be in scratch, or be that of t.
	run(ctx context.Context, t *tree.Tree, job *session, scratch *os.File) (*tree.Tree, error)
}

// An ExitError is a command that failed.
type ExitError struct{ Status int }

func (e *ExitError) Error() string { return fmt.Sprint("exit code ", e.Status) }

// Run returns the tree that a job makes of t, which it leaves as it is.
// The result's content is in t or in scratch, which must be an empty file.
func Run(ctx context.Context, s Sandbox, t *tree.Tree, job Job, scratch *os.File) (*tree.Tree, error) {
	work := tree.New()
	if err := work.Graft("/", t); err != nil {
		return nil, err
	}
	loans := &loans{tree: work}
	if err := loans.furnish(job, s); err != nil {
		return nil, err
	}

	session := &session{Job: job, lent: loans.folders, readOnly: loans.readOnly}
	result, err := s.run(ctx, work, session, scratch)
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	if err != nil {
		return nil, err
	}
	return result, loans.takeBack(result)
}

// A session is the host's side of the talk with one worker.
type session struct {
	Job
	lent, readOnly []string

	conn    net.Conn
	decoder *gob.Decoder
}

// errGone means that the worker ended without a last report.
var errGone = errors.New("the sandbox stopped before its work was done")

// begin waits until the worker is ready.
func (s *session) begin(conn net.Conn) error {
	s.conn, s.decoder = conn, gob.NewDecoder(conn)
	var r worker.Report
	if err := s.decoder.Decode(&r); err != nil {
		return errGone
	}
	if r.End != nil {
		return errors.New(r.End.Failure)
	}
	return nil
}

func (s *session) request() worker.Job {
	return worker.Job{Commands: s.Commands, Network: s.Network, Lent: s.lent, ReadOnly: s.readOnly, Time: time.Now().Unix()}
}

// follow reads the worker's reports to the last. It gives entries to add, which may be nil for a guest.
func (s *session) follow(add func(*worker.Entry) error) error {
	if s.Timeout > 0 {
		_ = s.conn.SetReadDeadline(time.Now().Add(s.Timeout)) // on a closed connection, the read fails
	}
	for {
		var r worker.Report
		err := s.decoder.Decode(&r)
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded):
			return fmt.Errorf("it was still running after its timeout of %s", s.Timeout)
		case err != nil:
			return errGone
		case r.End != nil:
			return outcome(r.End)
		case r.Entry != nil && add != nil:
			_ = s.conn.SetReadDeadline(time.Time{}) // the commands have ended
			err = add(r.Entry)
		default:
			_, err = s.Output.Write(r.Output)
		}
		if err != nil {
			return err
		}
	}
}

func outcome(end *worker.End) error {
	if end.Failure != "" {
		return errors.New(end.Failure)
	}
	if end.Status != 0 {
		return &ExitError{Status: end.Status}
	}
	return nil
}
