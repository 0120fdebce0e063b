// Package screen looks at a machine's screen and uses its keyboard and mouse, by QMP.
// It also judges what any screen shows, a guest's X11 desktop too: its text, and its likeness to a reference picture.
package screen

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"image"
	"io"
	"math"
	"os"
	"time"

	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/qemu"
)

// A Keyboard says how a machine's is connected, which decides how to tell that the guest has read a key.
type Keyboard int

// The keyboards.
const (
	PS2 Keyboard = iota
	PS2UnderBIOS
	USB
)

// A Monitor is the screen, the keyboard and the mouse of one run of QEMU. Once that is gone, its errors are [vm.ErrOff].
// It does not use the machine, so any one goroutine may have it.
type Monitor struct {
	Process  *qemu.Process
	Keyboard Keyboard
	// Dump is the file in which QEMU puts a screenshot, and DumpPath its name there.
	Dump     *os.File
	DumpPath string

	// unread is the reports that the guest has yet to take from the USB keyboard or tablet, or nil.
	unread *reports
}

// execute runs a command of QMP. It takes no context, as ending one would kill a machine that the test may go on with.
func (m *Monitor) execute(command string, arguments, reply any) error {
	const patience = time.Minute
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	err := m.Process.Execute(ctx, command, arguments, reply)
	switch {
	case errors.Is(err, qemu.ErrGone):
		return vm.ErrOff
	case err != nil:
		return &vm.QEMUError{Err: err}
	}
	return nil
}

// Capture returns what the screen shows.
func (m *Monitor) Capture() (image.Image, error) {
	if err := m.execute("screendump", map[string]string{"filename": m.DumpPath}, nil); err != nil {
		return nil, err
	}
	picture, err := readPPM(bufio.NewReader(io.NewSectionReader(m.Dump, 0, math.MaxInt64)))
	switch {
	case errors.Is(err, os.ErrClosed):
		return nil, vm.ErrOff
	case err != nil:
		return nil, &vm.QEMUError{Err: fmt.Errorf("QEMU's screenshot: %w", err)}
	}
	return picture, nil
}

// readPPM reads the binary form of PPM, which every QEMU writes. Not all write PNG.
func readPPM(r io.Reader) (image.Image, error) {
	var width, height uint16
	if _, err := fmt.Fscanf(r, "P6\n%d %d\n255\n", &width, &height); err != nil {
		return nil, err
	}
	if width > largestSide || height > largestSide {
		return nil, fmt.Errorf("it has %dx%d pixels, and the most is %d each way", width, height, largestSide)
	}
	picture := image.NewRGBA(image.Rect(0, 0, int(width), int(height)))
	row := make([]byte, 3*int(width))
	for y := range int(height) {
		if _, err := io.ReadFull(r, row); err != nil {
			return nil, err
		}
		pixels := picture.Pix[y*picture.Stride:]
		for x := range int(width) {
			pixels[4*x], pixels[4*x+1], pixels[4*x+2], pixels[4*x+3] = row[3*x], row[3*x+1], row[3*x+2], math.MaxUint8
		}
	}
	return picture, nil
}

// Until calls holds until it does, with a pause between the calls.
func Until(ctx context.Context, pause time.Duration, holds func() (bool, error)) error {
	for {
		done, err := holds()
		if done || err != nil {
			return err
		}
		if err := sleep(ctx, pause); err != nil {
			return err
		}
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return ctx.Err()
	case <-ctx.Done():
		return ctx.Err()
	}
}
