package shell

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"time"

	"github.com/bootproof/bootproof/internal/vm/console"
)

const (
	lookInterval = 25 * time.Millisecond
	// promptAge is how long a login prompt must stand. getty may yet add that it logs in by itself, or print it again.
	promptAge = 300 * time.Millisecond
	// enterAfter is how long a console with no prompt must be quiet for Enter to be pressed.
	enterAfter = 3 * time.Second
	// probeAfter is how long after the last typing a probe is typed blindly, as a prompt may be empty or buried.
	probeAfter = 10 * time.Second
	// mostTries is how often a name or a probe is typed at a prompt that only comes back.
	mostTries = 3
)

// A login gets from whatever the console shows to a shell that has answered a probe.
// It types nothing until an operating system runs, as a key would stop a loader's countdown.
type login struct {
	serial  Serial
	account *Account // may be nil

	// events are those since the last typing, and prompt the last among them.
	events []console.Event
	prompt console.Prompt
	// These are when the prompt appeared, when a program last printed, and when anything was last typed.
	promptAt, printedAt, typedAt time.Time

	names, probesAtShell    int
	pressedEnter, hasProbed bool
	sentPassword            bool
}

func logIn(ctx context.Context, serial Serial, account *Account) error {
	answers := newSieve(signalHere)
	stop := serial.Divert(answers.sift)
	defer stop()
	ticker := time.NewTicker(lookInterval)
	defer ticker.Stop()

	l := &login{serial: serial, account: account, printedAt: time.Now(), typedAt: time.Now()}
	for {
		if len(answers.take()) > 0 && l.hasProbed {
			return nil
		}
		l.look()
		if err := l.act(ctx); err != nil {
			return err
		}
		select {
		case <-answers.arrived:
		case <-ticker.C:
		case <-ctx.Done():
			return l.explain(ctx.Err())
		}
	}
}

// look takes in what the console has shown since the last look.
func (l *login) look() {
	if !l.serial.RunsOS() {
		l.printedAt, l.typedAt = time.Now(), time.Now()
		return
	}
	events := l.serial.SinceTyping()
	news := events[min(len(l.events), len(events)):]
	l.events = events
	if !slices.ContainsFunc(news, func(e console.Event) bool { return e.Kind != console.Kernel }) {
		return
	}
	l.printedAt = time.Now()
	if prompt := console.LastPrompt(events); prompt != l.prompt {
		l.prompt, l.promptAt = prompt, time.Now()
	}
}

// act types what the console asks for, if anything is due.
func (l *login) act(ctx context.Context) error {
	switch l.prompt.Kind {
	case console.LoginPrompt:
		return l.giveName(ctx)
	case console.PasswordPrompt:
		return l.givePassword(ctx)
	case console.ShellPrompt:
		l.probesAtShell++
		if l.probesAtShell > mostTries {
			return errorf("the prompt %q on the console is not that of a shell that has printf", l.prompt.Text)
		}
		return l.probe(ctx)
	case console.OtherPrompt:
		if l.pressedEnter || l.names > 0 {
			return l.probe(ctx)
		}
	case console.NoPrompt:
	}
	return l.nudge(ctx)
}

var errNoAccount = &LoginError{"the console asks for a login, and the machine has no login block"}

// refusal matches what login programs say of a wrong name or password.
var refusal = regexp.MustCompile(`(?i)login (incorrect|failed)|authentication fail|access denied`)

func (l *login) giveName(ctx context.Context) error {
	if time.Since(l.promptAt) < promptAge {
		return nil
	}
	if l.account == nil {
		return errNoAccount
	}
	isRefused := slices.ContainsFunc(console.Lines(l.events), func(line console.Line) bool { return refusal.MatchString(line.Text) })
	switch {
	case isRefused && l.sentPassword:
		return &LoginError{fmt.Sprintf("the console refused the password of %q: it is wrong, or there is no such user", l.account.User)}
	case isRefused && l.names > 0:
		return &LoginError{fmt.Sprintf("the console refused the user %q", l.account.User)}
	case l.sentPassword || l.names == mostTries:
		return errorf("the session of %q on the console ended at once; that user may have no shell", l.account.User)
	}
	l.names++
	return l.typeLine(ctx, l.account.User+"\n")
}

// givePassword leaves alone a prompt that does not follow the user's name, such as that for a disk's passphrase.
func (l *login) givePassword(ctx context.Context) error {
	switch {
	case l.account == nil && l.hasProbed && l.prompt.Text == "Password:":
		return errNoAccount // the probe was taken for a name
	case l.names == 0:
		return nil
	case l.sentPassword:
		return &LoginError{fmt.Sprintf("the console asked %q for another password: %s", l.account.User, l.prompt.Text)}
	}
	l.sentPassword = true
	return l.typeLine(ctx, l.account.Password+"\n")
}

// nudge tries to get an answer from a console that has no prompt. It types nothing that could be taken for a name or a password.
func (l *login) nudge(ctx context.Context) error {
	idle := time.Since(l.typedAt)
	isQuiet := min(idle, time.Since(l.printedAt)) >= enterAfter
	switch {
	case l.names > 0 && idle >= mostTries*probeAfter:
		return l.probe(ctx)
	case l.names > 0:
		return nil
	case l.account == nil && (idle >= probeAfter || isQuiet && l.pressedEnter):
		return l.probe(ctx)
	case isQuiet || idle >= probeAfter:
		err := l.typeLine(ctx, "\n")
		l.pressedEnter = true
		return err
	}
	return nil
}

func (l *login) probe(ctx context.Context) error {
	l.hasProbed = true
	return l.typeLine(ctx, probeLine)
}

func (l *login) typeLine(ctx context.Context, line string) error {
	l.events, l.prompt, l.typedAt, l.pressedEnter = nil, console.Prompt{}, time.Now(), false
	return l.serial.Type(ctx, line)
}

// explain adds to a timeout where the login stood.
func (l *login) explain(err error) error {
	switch {
	case !errors.Is(err, context.DeadlineExceeded):
		return err
	case !l.serial.RunsOS():
		return &TimeoutError{"no operating system has started"}
	case l.prompt.Kind == console.PasswordPrompt:
		return &TimeoutError{fmt.Sprintf("the console waits at %q; give that an answer", l.prompt.Text)}
	case l.names > 0:
		return &TimeoutError{fmt.Sprintf("no shell answered after the login of %q", l.account.User)}
	}
	return &TimeoutError{"nothing on the serial console answers as a shell or a login would"}
}
