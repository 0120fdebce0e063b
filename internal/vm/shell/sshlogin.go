package shell

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/bootproof/bootproof/internal/textfile"
)

const (
	// handshakeTime is what one attempt may take. A server that is started by its socket may first have to make its keys.
	handshakeTime = 2 * time.Minute
	// bootingNotice is what systemd has a server tell all users but root, until it lets them in.
	bootingNotice = "System is booting up"
)

var errNoServer = errors.New("the guest is on its network, but no SSH server answers at that port")

// connect tries until the server lets the user in, or has refused for longer than a boot explains.
func (s *SSH) connect(ctx context.Context) (*ssh.Client, error) {
	var last error
	var firstRefusal time.Time
	for {
		// This comes first, so that the attempt which settles it begins after all that the machine had to do.
		isLast := !firstRefusal.IsZero() && time.Since(firstRefusal) >= s.Patience()
		client, err := s.attempt(ctx)
		if err == nil {
			return client, nil
		}
		if ctx.Err() != nil {
			return nil, givenUp(ctx, last)
		}

		last = err
		isRefusal := errors.As(err, new(*LoginError))
		if isRefusal && isLast || errors.As(err, new(*Error)) {
			return nil, err
		}
		pause := s.pauses.absence
		if isRefusal {
			pause = s.pauses.refusal
		}
		if isRefusal && firstRefusal.IsZero() {
			firstRefusal = time.Now()
		}
		if sleep(ctx, pause) != nil {
			return nil, givenUp(ctx, last)
		}
	}
}

// sleep returns ctx's error if that ends first.
func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// givenUp explains the end of ctx by the error of the last whole attempt, which may be nil.
func givenUp(ctx context.Context, last error) error {
	switch {
	case last == nil || !errors.Is(ctx.Err(), context.DeadlineExceeded):
		return ctx.Err()
	case errors.As(last, new(*LoginError)):
		return last
	}
	return &TimeoutError{Cause: last.Error()}
}

// attempt connects once. An error is worth another attempt, unless it is an [*Error].
func (s *SSH) attempt(ctx context.Context) (*ssh.Client, error) {
	conn, err := s.Dial(ctx)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, handshakeTime)
	defer cancel()
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() }) // which ends the handshake with an error
	defer stop()

	h := &handshake{SSH: s}
	secured, channels, requests, err := ssh.NewClientConn(conn, "guest", h.config())
	if err != nil {
		return nil, h.explain(err)
	}
	return ssh.NewClient(secured, channels, requests), nil
}

// A handshake is one attempt to log in, and what the server has said in it.
type handshake struct {
	*SSH
	// methods are the ways to log in that the server has offered. They are nil until it has.
	methods []string
	notice  string
}

func (h *handshake) config() *ssh.ClientConfig {
	// Old algorithms are good enough for a connection that never leaves this host, and some images have no others.
	current, old := ssh.SupportedAlgorithms(), ssh.InsecureAlgorithms()
	config := &ssh.ClientConfig{
		Config: ssh.Config{
			KeyExchanges: slices.Concat(current.KeyExchanges, old.KeyExchanges),
			Ciphers:      slices.Concat([]string{ssh.CipherChaCha20Poly1305}, current.Ciphers, old.Ciphers), // the quickest to emulate
			MACs:         slices.Concat(current.MACs, old.MACs),
		},
		HostKeyAlgorithms: slices.Concat([]string{ssh.KeyAlgoED25519}, current.HostKeys, old.HostKeys),
		HostKeyCallback:   ssh.InsecureIgnoreHostKey(), // the other end can only be this machine, whose key is new
		User:              h.User,
		BannerCallback: func(message string) error {
			h.note(message)
			return nil
		},
		AuthCallback: func(state *ssh.ClientAuthContext) (ssh.AuthMethod, error) {
			h.methods = append([]string{}, state.AllowedMethods...)
			return nil, nil // go on with Auth
		},
	}
	if h.signer != nil {
		config.Auth = append(config.Auth, ssh.PublicKeys(h.signer))
	}
	if h.offersPassword() {
		config.Auth = append(config.Auth, ssh.Password(h.Password), ssh.KeyboardInteractive(h.answer))
	}
	return config
}

// offersPassword is also true with no key and no password, for an account whose password is empty.
func (h *handshake) offersPassword() bool {
	return h.signer == nil || h.Password != "" && !h.keyIsLocked
}

// note keeps the end of what the server has to tell the user.
func (h *handshake) note(message string) {
	const longest = 300
	h.notice += message
	h.notice = h.notice[max(0, len(h.notice)-longest):]
}

// answer gives the password to each question, but that for a new one.
func (h *handshake) answer(_, instruction string, questions []string, _ []bool) ([]string, error) {
	h.note(instruction)
	for _, question := range questions {
		if strings.Contains(strings.ToLower(question), "new password") {
			return nil, errPasswordExpired
		}
	}
	return slices.Repeat([]string{h.Password}, len(questions)), nil
}

var errPasswordExpired = errors.New("the password has expired, and must be changed first")

// explain says in the user's terms why a handshake has failed.
func (h *handshake) explain(err error) error {
	if mismatch, ok := errors.AsType[*ssh.AlgorithmNegotiationError](err); ok {
		offered := strings.Join(mismatch.RequestedAlgorithms, ", ")
		return errorf("the SSH server has no %s that bootproof has; it offers %s", mismatch.What, offered)
	}
	switch {
	case strings.Contains(h.notice, bootingNotice):
		return errors.New("the SSH server says that the system is still booting")
	case h.methods == nil && h.notice == "":
		return errNoServer
	}

	message := fmt.Sprintf("the SSH server did not let %q in: %s", h.User, h.reason(err))
	if notice := strings.Join(strings.Fields(h.notice), " "); notice != "" {
		message += "; it said: " + notice
	}
	return &LoginError{Message: textfile.Printable(message)}
}

func (h *handshake) reason(err error) string {
	takesPassword := slices.Contains(h.methods, "password") || slices.Contains(h.methods, "keyboard-interactive")
	triedPassword := takesPassword && h.offersPassword()
	triedKey := slices.Contains(h.methods, "publickey") && h.signer != nil

	const orUser = ", or there is no such user, or the user's shell does not exist"
	switch {
	case errors.Is(err, errPasswordExpired):
		return errPasswordExpired.Error()
	case h.methods == nil:
		return "it hung up"
	case triedKey && triedPassword:
		return "the key and the password are wrong" + orUser
	case triedKey:
		return "the key is not among the user's authorized keys" + orUser
	case triedPassword && h.User == "root":
		return "the password is wrong, or root may not use one (PermitRootLogin), or root's shell does not exist"
	case triedPassword:
		return "the password is wrong" + orUser
	case h.signer != nil:
		return "it takes no key, but only " + strings.Join(h.methods, " or ")
	}
	return "it takes no password, but only " + strings.Join(h.methods, " or ")
}
