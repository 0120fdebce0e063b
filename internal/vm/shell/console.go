package shell

import (
	"context"
	"errors"
	"time"

	"github.com/bootproof/bootproof/internal/vm/console"
)

// A Serial is the serial console of one run of a machine.
type Serial interface {
	// Type types text whose echo is to be expected, and Write text that has none.
	Type(ctx context.Context, text string) error
	Write(ctx context.Context, text string) error
	// Typings counts the calls of Type, whoever made them.
	Typings() int
	// SinceTyping returns the events since the last of those.
	SinceTyping() []console.Event
	// Divert has a filter see all output first, until stop is called. Only what it returns goes on.
	Divert(filter func([]byte) []byte) (stop func())
	// RunsOS reports whether an operating system has taken over from the firmware.
	RunsOS() bool
}

// A Console runs commands by the shell on a serial console.
//
// For each command it types one line, which starts relay.sh. After that the shell is back at its prompt as it was,
// so a test can go on typing there, and a checkpoint has nothing to remember.
type Console struct {
	serial  Serial
	account *Account

	// atPrompt is set if the shell was at its prompt after so many typings.
	atPrompt bool
	typings  int
}

// NewConsole returns a shell that logs in with an account. If that is nil, it uses the shell that is there.
func NewConsole(serial Serial, account *Account) *Console {
	return &Console{serial: serial, account: account}
}

func (c *Console) String() string { return "a shell on the console" }

// Close implements [Shell]. The user stays logged in.
func (c *Console) Close() error { return nil }

// Open implements [Shell].
func (c *Console) Open(ctx context.Context) error {
	if c.atPrompt && c.typings == c.serial.Typings() {
		return nil
	}
	err := logIn(ctx, c.serial, c.account)
	c.atPrompt, c.typings = err == nil, c.serial.Typings()
	return err
}

// Run implements [Shell].
func (c *Console) Run(ctx context.Context, command Command) (int, error) {
	x := newExchange(c.serial, command)
	stop := c.serial.Divert(x.sieve.sift)
	defer stop()

	status, err := x.run(ctx)
	if !errors.Is(context.Cause(ctx), ErrGone) {
		// The console is of no more use until the relay has ended, so that gets time of its own.
		const patience = 20 * time.Second
		ending, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
		defer cancel()
		x.end(ending, !errors.Is(err, context.Canceled))
	}
	c.atPrompt, c.typings = x.saidBye, c.serial.Typings()
	return status, err
}
