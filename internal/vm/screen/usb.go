package screen

import (
	"context"
	"fmt"
	"time"
)

// ControllerID is QEMU's name for the xHCI controller that has the tablet and the USB keyboard, and nothing else.
//
// Each report of theirs puts an event into the controller's ring, and the guest moves a pointer past the events
// that it has handled. So that pointer tells whether it has read a key.
const ControllerID = "input"

// The layout of QEMU's controller.
const (
	dequeuePointer = 0x1038 // ERDP of the first interrupter
	eventSize      = 16
)

// reports are some that have been sent.
type reports struct {
	// register is the address of the pointer, and before its value ahead of them.
	register, before uint64
	count            int
}

// expectReports comes just before some are sent.
func (m *Monitor) expectReports(count int) (err error) {
	m.unread = nil
	base, mapped, err := m.controllerBase()
	if err != nil || !mapped {
		return err
	}
	sent := &reports{register: base + dequeuePointer, count: count}
	sent.before, err = m.pointerAt(sent.register)
	m.unread = sent
	return err
}

func (m *Monitor) pointerAt(register uint64) (uint64, error) {
	value, err := m.peek(fmt.Sprintf("xp /1wx %#x", register))
	return value &^ (eventSize - 1), err
}

// controllerBase returns where the controller's registers are, and whether the guest has put them anywhere.
func (m *Monitor) controllerBase() (base uint64, mapped bool, _ error) {
	var buses []struct {
		Devices []struct {
			ID      string `json:"qdev_id"`
			Regions []struct{ Address int64 }
		}
	}
	if err := m.execute("query-pci", nil, &buses); err != nil {
		return 0, false, err
	}
	for _, bus := range buses {
		for _, d := range bus.Devices {
			if d.ID == ControllerID && len(d.Regions) > 0 && d.Regions[0].Address > 0 {
				return uint64(d.Regions[0].Address), true, nil
			}
		}
	}
	return 0, false, nil
}

// areReportsRead is also true once the pointer has gone back to the start of its ring.
func (m *Monitor) areReportsRead() (bool, error) {
	if m.unread == nil {
		_, mapped, err := m.controllerBase()
		return mapped, err
	}
	now, err := m.pointerAt(m.unread.register)
	return now-m.unread.before >= uint64(m.unread.count*eventSize), err
}

// Flush waits a little for the guest to read the last reports. It judges nothing, as they may have switched the machine off.
func (m *Monitor) Flush(ctx context.Context) {
	const patience = 5 * time.Second
	if m.unread == nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	_ = Until(ctx, pollPause, m.areReportsRead)
	m.unread = nil
}
