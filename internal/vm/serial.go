package vm

import (
	"context"
	"errors"
	"io"
	"os"
	"sync"
	"time"
)

// TickInterval is how often a silent console is looked at.
const TickInterval = 25 * time.Millisecond

// pump passes on the serial output until QEMU is gone. The halt comes after its last byte.
func (r *run) pump(power Power, log *sharedLog) {
	defer close(r.ended)
	serial := r.process.Serial
	defer serial.Close()

	buf := make([]byte, 32<<10)
	for {
		_ = serial.SetReadDeadline(time.Now().Add(TickInterval)) // if it fails, so does Read
		n, err := serial.Read(buf)
		r.passOn(r.terminal.filtered(buf[:n]), power, log)
		r.terminal.notePassedOn()
		if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			break
		}
	}
	r.reason = r.process.Wait()
	if power.Console != nil {
		power.Console.Halt(r.reason)
	}
}

// passOn takes no bytes too, which is how the console learns that the guest is quiet.
func (r *run) passOn(p []byte, power Power, log *sharedLog) {
	if power.Tap != nil && len(p) > 0 {
		power.Tap(p)
	}
	hasRoom := power.Console == nil || power.Console.Write(p)
	if !hasRoom || len(p) == 0 {
		return
	}
	_, _ = log.Write(p)
	if power.Console == nil && log.Err() != nil {
		r.process.Kill() // no one can see the machine any more
	}
}

// Send types text on the serial console, and tells the stream to expect its echo.
func (m *Machine) Send(ctx context.Context, text string) error {
	if m.run == nil {
		return ErrOff
	}
	return m.run.terminal.Type(ctx, text)
}

// TypeFrom types what a person does, until the keyboard or ctx ends. The machine must have been started.
// It may run beside the machine's goroutine. A read of a terminal cannot be cancelled, so it may end only with the next key.
func (m *Machine) TypeFrom(ctx context.Context, keyboard io.Reader) {
	buf := make([]byte, 1024)
	for ctx.Err() == nil {
		n, err := keyboard.Read(buf)
		_, _ = m.lastProcess.Load().Serial.Write(buf[:n]) // keys during a reset are lost, as on hardware
		if err != nil {
			return
		}
	}
}

// Log returns the writer that the serial output goes to. Any goroutine may use it, and it never fails.
func (m *Machine) Log() io.Writer { return m.log }

// LogError returns the first error of the machine's log.
func (m *Machine) LogError() error { return m.log.Err() }

// A sharedLog is a writer for any goroutine, which keeps its first error for later.
type sharedLog struct {
	mu  sync.Mutex
	w   io.Writer
	err error
}

func (l *sharedLog) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err == nil {
		_, l.err = l.w.Write(p)
	}
	return len(p), nil
}

func (l *sharedLog) Err() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.err
}
