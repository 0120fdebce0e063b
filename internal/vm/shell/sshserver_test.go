package shell

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"io"
	"net"
	"os"
	"os/exec"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/bootproof/bootproof/fixtures"
)

// A testServer is an SSH server on loopback that runs commands on this host, as OpenSSH's would.
type testServer struct {
	ssh.ServerConfig
	// shell is the user's, with the arguments that come before a command.
	shell       []string
	dir         string
	maxSessions int32

	listener net.Listener
	logins   atomic.Int32
	// conns has the server's end of each connection.
	conns sync.Map
}

func keyOf(seed byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
}

func keyText(t *testing.T, seed byte, passphrase string) string {
	t.Helper()
	block, err := ssh.MarshalPrivateKey(keyOf(seed), "")
	if passphrase != "" {
		block, err = ssh.MarshalPrivateKeyWithPassphrase(keyOf(seed), "", []byte(passphrase))
	}
	fixtures.Check(t, err)
	return string(pem.EncodeToMemory(block))
}

func signerOf(t *testing.T, seed byte) ssh.Signer {
	t.Helper()
	signer, err := ssh.NewSignerFromKey(keyOf(seed))
	fixtures.Check(t, err)
	return signer
}

func admit(good bool) (*ssh.Permissions, error) {
	if !good {
		return nil, errors.New("refused")
	}
	return &ssh.Permissions{}, nil
}

// startServer starts one that takes the password "right", unless adjust changes that. adjust may be nil.
func startServer(t *testing.T, adjust func(*testServer)) *testServer {
	t.Helper()
	s := &testServer{shell: []string{"sh", "-c"}, dir: t.TempDir(), maxSessions: 10}
	s.AddHostKey(signerOf(t, 0))
	s.PasswordCallback = func(_ ssh.ConnMetadata, password []byte) (*ssh.Permissions, error) {
		return admit(string(password) == "right")
	}
	if adjust != nil {
		adjust(s)
	}
	var err error
	s.listener, err = net.Listen("tcp", "127.0.0.1:0")
	fixtures.Check(t, err)
	t.Cleanup(func() { fixtures.Check(t, s.listener.Close()) })
	go func() {
		for {
			conn, err := s.listener.Accept()
			if err != nil {
				return
			}
			s.conns.Store(conn, nil)
			go s.serve(conn)
		}
	}()
	return s
}

// client returns one that has no patience with a refusal.
func (s *testServer) client(t *testing.T, password, key string) *SSH {
	t.Helper()
	client, err := NewSSH(SSHOptions{
		Account: Account{User: "user", Password: password},
		Key:     key,
		Dial: func(ctx context.Context) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "tcp", s.listener.Addr().String())
		},
		Patience: func() time.Duration { return 0 },
	})
	fixtures.Check(t, err)
	client.pauses = pauses{}
	t.Cleanup(func() { fixtures.Check(t, client.Close()) })
	return client
}

func (s *testServer) hangUp() {
	for conn := range s.conns.Range {
		_ = conn.(net.Conn).Close()
	}
}

func (s *testServer) serve(conn net.Conn) {
	defer conn.Close()
	_, channels, requests, err := ssh.NewServerConn(conn, &s.ServerConfig)
	if err != nil {
		return
	}
	s.logins.Add(1)
	go ssh.DiscardRequests(requests)
	var sessions atomic.Int32
	for wanted := range channels {
		if sessions.Load() >= s.maxSessions {
			_ = wanted.Reject(ssh.ConnectionFailed, "open failed")
			continue
		}
		sessions.Add(1)
		go func() {
			defer sessions.Add(-1)
			s.session(wanted)
		}()
	}
}

// session lasts until the command has ended, and all that it has started have closed its output.
func (s *testServer) session(wanted ssh.NewChannel) {
	channel, requests, err := wanted.Accept()
	if err != nil {
		return
	}
	defer channel.Close()
	request, ok := <-requests
	var payload struct{ Command string }
	if !ok || ssh.Unmarshal(request.Payload, &payload) != nil {
		return
	}
	_ = request.Reply(true, nil)

	cmd := exec.Command(s.shell[0], append(s.shell[1:len(s.shell):len(s.shell)], payload.Command)...)
	cmd.Dir, cmd.Env, cmd.SysProcAttr = s.dir, []string{"PATH=" + os.Getenv("PATH")}, &syscall.SysProcAttr{Setsid: true}
	cmd.Stdout, cmd.Stderr = channel, channel.Stderr()
	stdin, err := cmd.StdinPipe()
	if err != nil {
		return
	}
	go func() {
		defer stdin.Close()
		_, _ = io.Copy(stdin, channel)
	}()
	_ = cmd.Run()

	if status := cmd.ProcessState.ExitCode(); status >= 0 {
		_, _ = channel.SendRequest("exit-status", false, ssh.Marshal(struct{ Status uint32 }{uint32(status)}))
		return
	}
	_, _ = channel.SendRequest("exit-signal", false, ssh.Marshal(struct {
		Signal            string
		CoreDumped        bool
		Message, Language string
	}{Signal: "KILL"}))
}
