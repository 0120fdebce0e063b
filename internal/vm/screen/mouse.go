package screen

import (
	"context"
	"fmt"
	"image"
	"strings"
	"time"
)

// buttons are QEMU's names for those that X numbers from 1.
var buttons = []string{"left", "middle", "right", "wheel-up", "wheel-down", "wheel-left", "wheel-right", "side", "extra"}

type axisData struct {
	Axis  string `json:"axis"`
	Value int    `json:"value"`
}

type buttonData struct {
	Button string `json:"button"`
	Down   bool   `json:"down"`
}

// A mouse is one of QEMU's pointing devices. The current one gets the events.
type mouse struct {
	Name              string
	Current, Absolute bool
}

func (m *Monitor) currentMouse() (mouse, error) {
	var mice []mouse
	err := m.execute("query-mice", nil, &mice)
	for _, one := range mice {
		if one.Current {
			return one, nil
		}
	}
	return mouse{}, err
}

// AwaitMouse waits until the guest uses a device that can point at a place: the USB tablet, or a PC's VMware mouse.
func (m *Monitor) AwaitMouse(ctx context.Context) error {
	const pause, warmUp = 100 * time.Millisecond, time.Second
	waited := false
	err := Until(ctx, pause, func() (bool, error) {
		current, err := m.currentMouse()
		waited = waited || !current.Absolute
		return current.Absolute, err
	})
	if err != nil || !waited {
		return err
	}
	return sleep(ctx, warmUp) // Linux drops the first reports of a device that has just been opened
}

// An OffScreenError says that a place is not on the screen, at the size that this has at the time.
type OffScreenError struct{ At, Size image.Point }

func (e *OffScreenError) Error() string {
	return fmt.Sprintf("%d,%d is not on a screen of %dx%d", e.At.X, e.At.Y, e.Size.X, e.Size.Y)
}

// Click moves the pointer, and presses and releases a button so many times. It must follow [Monitor.AwaitMouse].
func (m *Monitor) Click(ctx context.Context, at image.Point, button, count int) error {
	if button < 1 || button > len(buttons) {
		return fmt.Errorf("the mouse has no button %d", button)
	}
	picture, err := m.Capture()
	if err != nil {
		return err
	}
	size := picture.Bounds().Size()
	if !at.In(picture.Bounds()) {
		return &OffScreenError{at, size}
	}
	current, err := m.currentMouse()
	if err != nil {
		return err
	}

	// Each change is a report of its own, which the guest has read before the next comes.
	report := func(change func() error) error {
		if strings.Contains(current.Name, "HID") {
			if err := m.expectReports(1); err != nil {
				return err
			}
			defer m.Flush(ctx)
		}
		return change()
	}
	err = report(func() error { return send(m, axis("x", at.X, size.X), axis("y", at.Y, size.Y)) })
	for i := 0; i < 2*count && err == nil; i++ {
		event := inputEvent[buttonData]{"btn", buttonData{Button: buttons[button-1], Down: i%2 == 0}}
		err = report(func() error { return send(m, event) })
	}
	return err
}

// axis returns the event that points at the middle of a pixel.
func axis(name string, pixel, pixels int) inputEvent[axisData] {
	const axisSize = 0x8000
	return inputEvent[axisData]{"abs", axisData{name, (2*pixel + 1) * axisSize / (2 * pixels)}}
}
