package shell

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/bootproof/bootproof/fixtures"
)

func TestCommandsComeBackExactByOneConnection(t *testing.T) {
	binary, long := randomBytes(3<<20), strings.Repeat("- %s \\n 'é' ", 600)
	server := startServer(t, func(s *testServer) {
		s.shell = []string{"sh", "-c", `seq 1000; echo of a start-up file >&2; eval "$0"`}
	})
	client := server.client(t, "right", "")
	for _, want := range []trial{
		{exec: "true"},
		{exec: "echo out; echo err >&2; exit 255", status: 255, stdout: "out\n", stderr: "err\n"},
		{exec: `printf 'no end\r\n\n\0\036'`, stdout: "no end\r\n\n\x00\036"},
		{exec: "kill -TERM $$", status: 143},
		{exec: "kill -KILL 0", status: 137},
		{exec: "cat <<'EOF'\n" + long + "\nEOF\n", stdout: long + "\n"},
		{exec: "cat", stdin: binary, stdout: binary},
		{exec: "cat >&2", stdin: binary, stderr: binary},
		{exec: "exit 3", stdin: binary, status: 3},
		{exec: "exec >&- 2>&-; exit 4", status: 4},
		{exec: `echo "[$script$1]"`, stdout: "[]\n"},
	} {
		want.check(t, client)
	}
	if n := server.logins.Load(); n != 1 {
		t.Errorf("it has logged in %d times", n)
	}
}

func TestDaemonsOutliveTheirCommandsBeyondTheServersLimitOfSessions(t *testing.T) {
	client := startServer(t, func(s *testServer) { s.maxSessions = 2 }).client(t, "right", "")
	const awaitFile = "until [ -e %s ]; do sleep 0.05; done"
	for _, name := range []string{"a", "b", "c"} {
		daemon := fmt.Sprintf("{ "+awaitFile+"; echo late && echo late >&2 && : >%s; } & echo started", "go", name)
		trial{exec: daemon, stdout: "started\n"}.check(t, client)
	}
	trial{exec: fmt.Sprintf(": >go; "+awaitFile, "a -a -e b -a -e c")}.check(t, client)
}

func TestACommandWhoseTimeIsOverIsKilled(t *testing.T) {
	client := startServer(t, nil).client(t, "right", "")
	ctx, expire := context.WithCancel(patiently(t))
	endless := Command{Exec: "sleep 600 & echo $! >pid; echo started; wait", Stdout: trigger(func(string) { expire() }), Stderr: io.Discard}
	if _, err := client.Run(expiring{ctx}, endless); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("a late command gives %v", err)
	}
	const untilDead = `while read -r a b state c </proc/$(cat pid)/stat && [ $state != Z ]; do sleep 0.05; done 2>&-; echo gone`
	trial{exec: untilDead, stdout: "gone\n"}.check(t, client)
}

func TestALostConnectionFailsItsCommandAndIsMadeAgain(t *testing.T) {
	server := startServer(t, nil)
	client := server.client(t, "right", "")
	input, keyboard := io.Pipe()
	defer keyboard.Close()
	command := Command{Exec: "echo started; cat", Stdin: input, Stdout: trigger(func(string) { server.hangUp() }), Stderr: io.Discard}
	if _, err := client.Run(patiently(t), command); !errors.Is(err, errHungUp) {
		t.Fatalf("got %v", err)
	}
	trial{exec: "echo once >>count"}.check(t, client)
	server.hangUp()
	trial{exec: "echo twice >>count; cat count", stdout: "once\ntwice\n"}.check(t, client)
}

func TestInputThatCannotBeReadIsNotTakenForItsEnd(t *testing.T) {
	client := startServer(t, nil).client(t, "right", "")
	command := Command{Exec: "cat", Stdin: iotest.ErrReader(io.ErrNoProgress), Stdout: io.Discard, Stderr: io.Discard}
	_, err := client.Run(patiently(t), command)
	if !errors.Is(err, io.ErrNoProgress) {
		t.Errorf("got %v", err)
	}
}

func TestEachWayOfLoggingInTakesOnlyWhatIsRight(t *testing.T) {
	keysOnly := func(s *testServer) {
		authorized := string(signerOf(t, 1).PublicKey().Marshal())
		s.PasswordCallback = nil
		s.PublicKeyCallback = func(_ ssh.ConnMetadata, key ssh.PublicKey) (*ssh.Permissions, error) {
			return admit(string(key.Marshal()) == authorized)
		}
	}
	asking := func(question string) func(*testServer) {
		return func(s *testServer) {
			s.PasswordCallback = nil
			s.KeyboardInteractiveCallback = func(_ ssh.ConnMetadata, ask ssh.KeyboardInteractiveChallenge) (*ssh.Permissions, error) {
				answers, err := ask("", "", []string{question}, []bool{false})
				return admit(err == nil && answers[0] == "right")
			}
		}
	}
	for name, c := range map[string]struct {
		server                 func(*testServer)
		password, key, refusal string
	}{
		"wrong password":    {nil, "other", "", "the password is wrong"},
		"no key taken":      {nil, "", keyText(t, 1, ""), "it takes no key, but only password"},
		"question":          {asking("Password: "), "right", "", ""},
		"wrong answer":      {asking("Password: "), "other", "", "the password is wrong"},
		"expired":           {asking("New password: "), "right", "", "has expired"},
		"key":               {keysOnly, "", keyText(t, 1, ""), ""},
		"locked key":        {keysOnly, "phrase", keyText(t, 1, "phrase"), ""},
		"wrong key":         {keysOnly, "", keyText(t, 2, ""), "the key is not among"},
		"no password taken": {keysOnly, "right", "", "it takes no password, but only publickey"},
		"open":              {func(s *testServer) { s.NoClientAuth = true }, "", "", ""},
	} {
		err := startServer(t, c.server).client(t, c.password, c.key).Open(patiently(t))
		isRefusal := errors.As(err, new(*LoginError)) && strings.Contains(err.Error(), c.refusal)
		if c.refusal == "" && err != nil || c.refusal != "" && !isRefusal {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestALoginWaitsForTheServerAndForTheBootsEnd(t *testing.T) {
	var attempts atomic.Int32
	client := startServer(t, func(s *testServer) {
		s.BannerCallback = func(ssh.ConnMetadata) string {
			if attempts.Load() < 6 {
				return bootingNotice
			}
			return ""
		}
		s.PasswordCallback = func(ssh.ConnMetadata, []byte) (*ssh.Permissions, error) { return admit(attempts.Load() == 9) }
	}).client(t, "", "")

	dial := client.Dial
	client.Dial = func(ctx context.Context) (net.Conn, error) {
		if attempts.Add(1) < 3 {
			return nil, io.EOF
		}
		return dial(ctx)
	}
	client.Patience = func() time.Duration {
		if attempts.Load() < 6 || attempts.Load() > 8 {
			return 0
		}
		return time.Hour
	}
	fixtures.Check(t, client.Open(patiently(t)))
}

func TestATimeoutSaysThatNoServerAnswers(t *testing.T) {
	client := startServer(t, nil).client(t, "", "")
	ctx, expire := context.WithCancel(patiently(t))
	attempts := 0
	client.Dial = func(context.Context) (net.Conn, error) {
		attempts++
		if attempts == 2 {
			expire()
		}
		ours, theirs := net.Pipe()
		return ours, theirs.Close()
	}
	fixtures.WantError(t, client.Open(expiring{ctx}), "timeout", "no SSH server answers")
}

func TestAUserWithNoShellFailsByName(t *testing.T) {
	for _, ending := range []string{"exit 0", "exit 1"} {
		client := startServer(t, func(s *testServer) {
			s.shell = []string{"sh", "-c", "echo This account is not available.; " + ending}
		}).client(t, "right", "")
		err := client.Open(patiently(t))
		if !errors.As(err, new(*Error)) {
			t.Fatalf("got %v", err)
		}
		fixtures.WantError(t, err, "no shell", "This account is not available.")
	}
}

// FuzzSessionOutput gives a stream any output of a server's.
func FuzzSessionOutput(f *testing.F) {
	f.Add([]byte("\036"), []byte("12\n"))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		var stdout strings.Builder
		c := newCall(nil, Command{Stdout: &stdout})
		fixtures.Check(t, c.stdout.take(first))
		fixtures.Check(t, c.stdout.take(second))
		if c.stdout.output.ended || stdout.Len() > 0 || c.killer() != "" {
			t.Errorf("%q and %q start or end a command", first, second)
		}
	})
}
