// Package shell has the ways to run a command in a machine whose image is unchanged: by its serial console, and by SSH.
package shell

import (
	"context"
	"errors"
	"fmt"
	"io"
)

// A Shell runs commands in one run of a machine, one at a time. It ends with a reset.
type Shell interface {
	// Open waits until commands can run, and logs in if need be. It comes before each use, and is quick if nothing has changed.
	Open(context.Context) error
	// Run returns the command's exit status, which is 128+n after a signal, once all its output has been written.
	// The command is killed if ctx's deadline passes, and left to run if ctx is cancelled.
	Run(context.Context, Command) (status int, err error)
	// String names what Open waits for.
	String() string
	Close() error
}

// A Command is shell text with its streams.
type Command struct {
	Exec string
	// Stdin may be nil. It is read by a goroutine of its own, which may outlast the command.
	Stdin io.Reader
	// Stdout and Stderr must not be nil.
	Stdout, Stderr io.Writer
}

// An Account is who to log in as.
type Account struct{ User, Password string }

// ErrGone is the cause with which to cancel a command whose machine has died or restarted. Nothing is then cleared up.
var ErrGone = errors.New("the machine is gone")

// A LoginError says that the machine did not let the user in.
type LoginError struct{ Message string }

func (e *LoginError) Error() string { return e.Message }

// An Error says that there is no shell that can run commands, or that it broke down under one.
type Error struct{ Message string }

func (e *Error) Error() string { return e.Message }

func errorf(format string, args ...any) error { return &Error{fmt.Sprintf(format, args...)} }

// A TimeoutError is [context.DeadlineExceeded] with its likely cause.
type TimeoutError struct{ Cause string }

func (e *TimeoutError) Error() string { return "timeout: " + e.Cause }

func (e *TimeoutError) Unwrap() error { return context.DeadlineExceeded }
