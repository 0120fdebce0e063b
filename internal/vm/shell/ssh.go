package shell

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/bootproof/bootproof/internal/sshkey"
)

// SSHOptions say how to reach a machine's SSH server.
type SSHOptions struct {
	Account
	// Key, unless empty, is a private key. If it is encrypted, the account's password is its passphrase.
	Key  string
	Dial func(context.Context) (net.Conn, error)
	// Patience returns for how long the server may refuse the user before that is an error, as a system that boots may yet add one.
	Patience func() time.Duration
}

// SSH runs commands by a machine's SSH server, each in a session of one connection.
type SSH struct {
	SSHOptions
	signer      ssh.Signer // nil without a key
	keyIsLocked bool
	pauses      pauses

	// client is nil until the user is in, and once that connection is of no more use.
	client *ssh.Client
	// all are the connections that have been made. An old one may still take the output of daemons.
	all []*ssh.Client
}

// pauses are the waits after an attempt that has found no server, after one that was refused, and after the loss of a connection.
type pauses struct{ absence, refusal, loss time.Duration }

var usualPauses = pauses{absence: 250 * time.Millisecond, refusal: 2 * time.Second, loss: 15 * time.Second}

// NewSSH returns a shell that is not yet connected.
func NewSSH(opts SSHOptions) (*SSH, error) {
	s := &SSH{SSHOptions: opts, pauses: usualPauses}
	if opts.Key == "" {
		return s, nil
	}
	var err error
	if s.signer, s.keyIsLocked, err = sshkey.Parse(opts.Key, opts.Password); err != nil {
		return nil, fmt.Errorf("the login's key: %w", err)
	}
	return s, nil
}

func (s *SSH) String() string { return "a login by SSH" }

// Close implements [Shell].
func (s *SSH) Close() error {
	for _, client := range s.all {
		_ = client.Close() // the machine may have closed it first
	}
	s.client, s.all = nil, nil
	return nil
}

// Open implements [Shell]. It runs a command that does nothing, so that a user with no shell is noticed here.
func (s *SSH) Open(ctx context.Context) error {
	if s.client != nil {
		return nil
	}
	_, err := s.Run(ctx, Command{Exec: ":", Stdout: io.Discard, Stderr: io.Discard})
	if err != nil {
		s.client = nil
	}
	return err
}

// Run implements [Shell].
func (s *SSH) Run(ctx context.Context, command Command) (int, error) {
	session, err := s.startSession(ctx)
	if err != nil {
		return 0, err
	}
	call := newCall(session, command)
	status, err := call.run(ctx)
	switch {
	case errors.Is(err, errHungUp):
		s.client = nil
		return 0, s.awaitDeath(ctx, err)
	case errors.Is(err, context.DeadlineExceeded):
		s.kill(ctx, call.killer())
	}
	return status, err
}

// startSession returns one that waits for its script. It connects anew if the connection has ended, or if daemons hold
// all the sessions that the server allows on it. No command has begun by then, so none can run twice.
func (s *SSH) startSession(ctx context.Context) (*sshSession, error) {
	if s.client != nil {
		session, err := openSession(ctx, s.client)
		if err == nil {
			return session, nil
		}
		s.client = nil
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	client, err := s.connect(ctx)
	if err != nil {
		return nil, err
	}
	s.all = append(s.all, client)

	session, err := openSession(ctx, client)
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case err != nil:
		return nil, s.awaitDeath(ctx, errorf("the SSH server let %q in, but gives no shell: %v", s.User, err))
	}
	s.client = client
	return session, nil
}

// awaitDeath gives the machine some time to show that it has died, as that says more than the end of a connection.
func (s *SSH) awaitDeath(ctx context.Context, err error) error {
	if sleep(ctx, s.pauses.loss) != nil && !errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return ctx.Err()
	}
	return err
}

// kill runs the command that ends another, whose time is over. If it fails, the timeout is still what matters.
func (s *SSH) kill(ctx context.Context, killer string) {
	if killer == "" {
		return
	}
	const patience = 10 * time.Second
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer cancel()
	if session, err := s.startSession(ctx); err == nil {
		_, _ = newCall(session, Command{Exec: killer, Stdout: io.Discard, Stderr: io.Discard}).run(ctx)
	}
}
