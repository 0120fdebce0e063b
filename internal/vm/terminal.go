package vm

import (
	"cmp"
	"context"
	"io"
	"slices"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/vm/console"
)

// A Terminal is the serial console of one run of QEMU. It may be used beside the machine's goroutine, by one other at a time.
type Terminal struct {
	run *run
	// stream is nil if no one watches the run. Only the methods that type may then be used.
	stream   *console.Stream
	passedOn chan struct{}

	mu     sync.Mutex
	filter func([]byte) []byte
	// typings counts the calls of Type. The stream had so many events at the last, or at the start of the run.
	typings, eventsBefore int
}

func newTerminal(r *run, stream *console.Stream) *Terminal {
	t := &Terminal{run: r, stream: stream, passedOn: make(chan struct{})}
	if stream == nil {
		return t
	}
	for i, e := range slices.Backward(stream.All()) {
		if e.Kind == console.Halt {
			t.eventsBefore = i + 1
			break
		}
	}
	return t
}

// Terminal returns that of a machine that runs, or nil. Each reset gives a new one.
func (m *Machine) Terminal() *Terminal {
	if m.run == nil {
		return nil
	}
	return m.run.terminal
}

// Type types text, and tells the stream to expect its echo.
func (t *Terminal) Type(ctx context.Context, text string) error {
	if t.stream != nil {
		t.stream.Typed(text)
		t.mu.Lock()
		t.typings++
		t.eventsBefore = len(t.stream.All())
		t.mu.Unlock()
	}
	return t.Write(ctx, text)
}

// Write types text that has no echo.
func (t *Terminal) Write(ctx context.Context, text string) error {
	serial := t.run.process.Serial
	_ = serial.SetWriteDeadline(time.Time{}) // if it fails, so does the write
	stop := context.AfterFunc(ctx, func() { _ = serial.SetWriteDeadline(time.Now()) })
	defer stop()

	if _, err := io.WriteString(serial, text); err != nil {
		return cmp.Or(ctx.Err(), ErrOff)
	}
	return nil
}

// Typings returns how often [Terminal.Type] has been called.
func (t *Terminal) Typings() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.typings
}

// SinceTyping returns the events since the last [Terminal.Type], or else since the last reset.
func (t *Terminal) SinceTyping() []console.Event {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.stream.All()[t.eventsBefore:]
}

// OSSince is [Machine.OSSince] for this run.
func (t *Terminal) OSSince() (time.Time, bool) {
	if since := t.run.osSince.Load(); since != nil {
		return *since, true
	}
	return time.Time{}, false
}

// Drain returns once all that a paused machine has printed has been passed on.
func (t *Terminal) Drain() {
	for t.hasUnread() {
		if !t.awaitRead() {
			return
		}
	}
	t.awaitRead() // the one that took the last of it
}

func (t *Terminal) hasUnread() (unread bool) {
	socket, err := t.run.process.Serial.(syscall.Conn).SyscallConn()
	if err != nil {
		return false
	}
	_ = socket.Control(func(fd uintptr) { // one that is closed has nothing
		n, _, _ := unix.Recvfrom(int(fd), make([]byte, 1), unix.MSG_PEEK|unix.MSG_DONTWAIT)
		unread = n > 0
	})
	return unread
}

// awaitRead waits until the read that is under way has been passed on, and reports whether the machine still runs.
func (t *Terminal) awaitRead() bool {
	select {
	case <-t.passedOn:
		return true
	case <-t.run.ended:
		return false
	}
}

// notePassedOn ends the wait of awaitRead, if there is one.
func (t *Terminal) notePassedOn() {
	select {
	case t.passedOn <- struct{}{}:
	default:
	}
}

// RunsOS reports whether an operating system has been seen to run. It is looked for only if [Power] asks for that.
func (t *Terminal) RunsOS() bool { return t.run.osSince.Load() != nil }

// Divert has a filter see all output before the log and the stream do, until stop is called. They get what it returns.
func (t *Terminal) Divert(filter func([]byte) []byte) (stop func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.filter = filter
	return func() { t.Divert(nil) }
}

// filtered returns the output that has not been diverted.
func (t *Terminal) filtered(p []byte) []byte {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.filter == nil {
		return p
	}
	return t.filter(p)
}
