package shell

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/vm/console"
)

// A hostTerminal is a [Serial] with a program of the host on it.
type hostTerminal struct {
	file   *os.File
	stream *console.Stream

	mu      sync.Mutex
	filter  func([]byte) []byte
	typings int
	before  int
	// noise, unless empty, is put between the program's bytes at random.
	noise []string
}

// startTerminal runs a command line on a new terminal. Its PATH has only the given folder, unless that is empty.
func startTerminal(t *testing.T, path string, args ...string) *hostTerminal {
	t.Helper()
	if path == "" {
		path = os.Getenv("PATH")
	}
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir, cmd.Env = t.TempDir(), []string{"PATH=" + path, "PS1=host$ ", "TERM=vt220", "HISTFILE="}
	file, err := pty.StartWithSize(cmd, &pty.Winsize{Rows: 24, Cols: 80})
	fixtures.Check(t, err)
	fixtures.Check(t, syscall.SetNonblock(int(file.Fd()), true)) // for deadlines

	h := &hostTerminal{file: file, stream: console.NewStream()}
	var pump sync.WaitGroup
	pump.Go(h.pump)
	t.Cleanup(func() {
		_ = file.Close() // which hangs up on all that runs there
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
		pump.Wait()
	})
	return h
}

func (h *hostTerminal) pump() {
	random := rand.New(rand.NewPCG(1, 2))
	buf := make([]byte, 4096)
	for {
		_ = h.file.SetReadDeadline(time.Now().Add(lookInterval))
		n, err := h.file.Read(buf)
		if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			return
		}
		h.mu.Lock()
		var output []byte
		for _, c := range buf[:n] {
			output = append(output, c)
			if len(h.noise) > 0 && random.IntN(40) == 0 {
				output = append(output, h.noise[random.IntN(len(h.noise))]...)
			}
		}
		if h.filter != nil {
			output = h.filter(output)
		}
		h.mu.Unlock()
		h.stream.Write(output)
	}
}

func (h *hostTerminal) setNoise(noise ...string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.noise = noise
}

func (h *hostTerminal) Type(ctx context.Context, text string) error {
	h.stream.Typed(text)
	h.typings++
	h.before = len(h.stream.All())
	return h.Write(ctx, text)
}

func (h *hostTerminal) Write(_ context.Context, text string) error {
	_, err := io.WriteString(h.file, text)
	return err
}

func (h *hostTerminal) Typings() int { return h.typings }

func (h *hostTerminal) SinceTyping() []console.Event { return h.stream.All()[h.before:] }

func (*hostTerminal) RunsOS() bool { return true }

func (h *hostTerminal) Divert(filter func([]byte) []byte) func() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.filter = filter
	return func() { h.Divert(nil) }
}

// text returns all that the terminal has shown.
func (h *hostTerminal) text() string {
	h.stream.Flush()
	var all strings.Builder
	for _, line := range console.Lines(h.stream.All()) {
		all.WriteString(line.Text + "\n")
	}
	return all.String()
}
