package shell

import (
	"context"
	"errors"
	"io"
	"slices"
)

// window is how many lines may be on their way to the relay. They all fit in a terminal's buffer.
const window = 3

// A stage is how far the relay has come.
type stage int

const (
	starting stage = iota
	loading        // it reads the command
	running
)

// An exchange is the host's side of one run of the relay.
type exchange struct {
	serial  Serial
	command Command
	mark    endMark
	sieve   *sieve

	stdout, stderr *markedStream
	frames         []*frameReader
	// broken is the first error of those. They get nothing after it.
	broken error

	stage stage
	// readies is how often the relay has signalled that it is ready, and due how often it is to.
	readies, due int
	saidBye      bool
}

func newExchange(serial Serial, command Command) *exchange {
	x := &exchange{serial: serial, command: command, mark: newEndMark(), sieve: newSieve(relayBytes)}
	x.stdout, x.stderr = x.mark.newStream(command.Stdout), x.mark.newStream(command.Stderr)
	x.frames = []*frameReader{{digits: stdoutDigits, to: x.stdout}, {digits: stderrDigits, to: x.stderr}}
	return x
}

// run starts the relay and the command, and returns the command's exit status.
func (x *exchange) run(ctx context.Context) (int, error) {
	if err := x.startRelay(ctx); err != nil {
		return 0, err
	}
	if err := x.startCommand(ctx); err != nil {
		return 0, err
	}
	if err := x.feed(ctx); err != nil {
		return 0, err
	}
	if x.stdout.status == statusDamaged {
		return 0, errorf("the command's input did not arrive whole: something else reads from the console")
	}
	return x.stdout.status, nil
}

func (x *exchange) startRelay(ctx context.Context) error {
	if err := x.serial.Type(ctx, startLine); err != nil {
		return err
	}
	x.due++
	if err := x.await(ctx, x.isReady); err != nil {
		return x.explainStart(err)
	}
	if err := x.serial.Write(ctx, relayLine(x.mark)); err != nil {
		return err
	}
	x.stage = loading
	x.due += len(relayTools)
	return x.explainStart(x.await(ctx, x.isReady))
}

// explainStart names the program that is missing, if the relay ended before it was ready.
func (x *exchange) explainStart(err error) error {
	if !errors.Is(err, errRelayEnded) {
		return err
	}
	needed := append([]string{"sh or stty"}, relayTools...)
	return errorf("the guest has no %s that works; commands by the console need sh, stty, dd, od and tr", needed[x.readies])
}

func (x *exchange) startCommand(ctx context.Context) error {
	if err := x.sendData(ctx, []byte(x.command.Exec)); err != nil {
		return err
	}
	if err := x.await(ctx, x.isReady); err != nil {
		return err
	}
	x.stage = running
	return x.serial.Write(ctx, "run\n")
}

// feed passes on the command's input until the command has ended.
func (x *exchange) feed(ctx context.Context) error {
	reading, stop := context.WithCancel(ctx)
	defer stop()
	input := readPieces(reading, x.command.Stdin)

	for !x.hasEnded() {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-x.sieve.arrived:
			x.receive()
		case next := <-input:
			if err := x.sendInput(ctx, next); err != nil {
				return err
			}
		}
		if err := x.err(); err != nil {
			return err
		}
	}
	return nil
}

// A piece is what one read gave.
type piece struct {
	data []byte
	err  error
}

// readPieces reads r, which may be nil, until it or ctx ends.
func readPieces(ctx context.Context, r io.Reader) <-chan piece {
	pieces := make(chan piece, 1)
	if r == nil {
		pieces <- piece{err: io.EOF}
		return pieces
	}
	go func() {
		for err := error(nil); err == nil; {
			data := make([]byte, 32<<10)
			var n int
			n, err = r.Read(data)
			select {
			case pieces <- piece{data: data[:n], err: err}:
			case <-ctx.Done():
				return
			}
		}
	}()
	return pieces
}

func (x *exchange) sendInput(ctx context.Context, input piece) error {
	if err := x.sendData(ctx, input.data); err != nil {
		return err
	}
	if errors.Is(input.err, io.EOF) {
		return x.serial.Write(ctx, "eof\n")
	}
	return input.err
}

// sendData sends no faster than the relay reads. It drops the rest if the command ends.
func (x *exchange) sendData(ctx context.Context, data []byte) error {
	for _, line := range dataLines(data) {
		err := x.await(ctx, func() bool { return x.due-x.readies < window || x.hasEnded() })
		if err != nil || x.hasEnded() {
			return err
		}
		if err := x.serial.Write(ctx, line); err != nil {
			return err
		}
		x.due++
	}
	return nil
}

// end has the relay end, from whatever stage it is at. A command that still runs is killed, or else left to run.
// If that fails, saidBye stays unset.
func (x *exchange) end(ctx context.Context, kill bool) {
	x.stdout.to, x.stderr.to = io.Discard, io.Discard
	if x.stage == starting {
		x.wait(ctx, x.isReady)
	}
	word := "quit\n"
	switch {
	case x.saidBye || ctx.Err() != nil:
		return
	case x.stage == starting:
		word = "stty echo\n" // in the relay's place
	case x.stage == running && (!x.hasEnded() || x.stdout.status == statusDamaged):
		x.abandon(ctx)
		word = "leave\n"
		if kill {
			word = "kill\n"
		}
	}
	if x.serial.Write(ctx, word) == nil {
		x.wait(ctx, func() bool { return x.saidBye })
	}
}

// abandon has the relay end both streams, so that nothing of this command's comes during the next.
func (x *exchange) abandon(ctx context.Context) {
	if x.serial.Write(ctx, "abandon\n") == nil {
		x.wait(ctx, func() bool { return x.hasEnded() || x.broken != nil })
	}
}

func (x *exchange) isReady() bool { return x.readies >= x.due }

func (x *exchange) hasEnded() bool { return x.stdout.ended && x.stderr.ended }

var errRelayEnded = errorf("the shell that ran the command ended before the command had")

// err returns why the exchange cannot go on, or nil.
func (x *exchange) err() error {
	if x.broken == nil && x.saidBye && !x.hasEnded() {
		return errRelayEnded
	}
	return x.broken
}

// await takes in what the relay sends until a condition holds, or cannot.
func (x *exchange) await(ctx context.Context, holds func() bool) error {
	x.wait(ctx, func() bool { return holds() || x.broken != nil })
	switch {
	case x.err() != nil:
		return x.err()
	case holds():
		return nil
	}
	return ctx.Err()
}

// wait takes in what the relay sends until a condition holds, or the relay or ctx ends.
func (x *exchange) wait(ctx context.Context, holds func() bool) {
	for !holds() && !x.saidBye {
		select {
		case <-x.sieve.arrived:
			x.receive()
		case <-ctx.Done():
			return
		}
	}
}

func (x *exchange) receive() {
	for signal := range slices.Chunk(x.sieve.take(), 1) {
		switch string(signal) {
		case signalReady:
			x.readies++
		case signalBye:
			x.saidBye = true
		default:
			x.decode(signal[0])
		}
	}
}

func (x *exchange) decode(c byte) {
	for _, frames := range x.frames {
		if x.broken == nil && x.stage == running {
			x.broken = frames.put(c)
		}
	}
}
