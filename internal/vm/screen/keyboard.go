package screen

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bootproof/bootproof/internal/rules/keysym"
	"github.com/bootproof/bootproof/internal/vm/qemu"
)

// Two rules keep keys from being lost or repeated, however slow the guest is. A key goes down and up in one command, so
// it is never held. And the next waits until the guest has read the last, as QEMU drops what its 16 bytes do not hold.

// pollPause is the time between two looks at a keyboard.
const pollPause = 4 * time.Millisecond

// An inputEvent is one of QMP's.
type inputEvent[Data any] struct {
	Type string `json:"type"`
	Data Data   `json:"data"`
}

func send[Data any](m *Monitor, events ...inputEvent[Data]) error {
	return m.execute("input-send-event", map[string][]inputEvent[Data]{"events": events}, nil)
}

type keyData struct {
	Down bool                   `json:"down"`
	Key  inputEvent[keysym.Key] `json:"key"`
}

// extendedKeys have a prefix in their scan codes, for which QEMU's USB keyboard sends a report of its own.
var extendedKeys = []keysym.Key{"meta_l", "compose", "insert", "delete", "home", "end", "pgup", "pgdn", "left", "up", "right", "down"}

// Press holds down some keys and releases them. It must follow [Monitor.AwaitKeyboard].
func (m *Monitor) Press(keys []keysym.Key) error {
	var events []inputEvent[keyData]
	add := func(key keysym.Key, down bool) {
		events = append(events, inputEvent[keyData]{"key", keyData{down, inputEvent[keysym.Key]{"qcode", key}}})
	}
	reports := 2 * len(keys)
	for _, key := range keys {
		add(key, true)
		if slices.Contains(extendedKeys, key) {
			reports += 2
		}
	}
	for _, key := range slices.Backward(keys) {
		add(key, false)
	}
	if m.Keyboard == USB {
		if err := m.expectReports(reports); err != nil {
			return err
		}
	}
	return send(m, events...)
}

// AwaitKeyboard waits until the guest has read all the keys so far, and has had time to act on them.
func (m *Monitor) AwaitKeyboard(ctx context.Context) error {
	isRead := m.isPS2Read
	if m.Keyboard == USB {
		isRead = m.areReportsRead
	}
	if err := Until(ctx, pollPause, isRead); err != nil {
		return err
	}
	return m.awaitReader(ctx)
}

// isPS2Read looks at the status of the keyboard's controller, which changes nothing.
func (m *Monitor) isPS2Read() (bool, error) {
	const statusPort, outputFull = 0x64, 0x01
	status, err := m.peek(fmt.Sprintf("i /b %#x", statusPort))
	return status&outputFull == 0, err
}

// awaitReader gives the program that is to get the keys a chance to take them from the driver, whose buffer is small too.
func (m *Monitor) awaitReader(ctx context.Context) error {
	const firmwarePause, longestPause = 30 * time.Millisecond, 100 * time.Millisecond
	for began := time.Now(); time.Since(began) < longestPause; {
		cpus, _ := m.Process.CPUs() // without them, the next command says what is wrong
		switch {
		case !slices.ContainsFunc(cpus, qemu.CPU.RunsOS) && m.Keyboard == PS2UnderBIOS:
			return Until(ctx, pollPause, m.hasBIOSRoom)
		case !slices.ContainsFunc(cpus, func(c qemu.CPU) bool { return !c.Halted }) && cpus != nil:
			return nil
		case !slices.ContainsFunc(cpus, qemu.CPU.RunsOS) && time.Since(began) > firmwarePause:
			return nil // a loader polls, and is never idle
		}
		if err := sleep(ctx, pollPause); err != nil {
			return err
		}
	}
	return nil
}

// hasBIOSRoom reports whether the ring of keys in the BIOS's data area can take another.
func (m *Monitor) hasBIOSRoom() (bool, error) {
	const headAndTail, ringSize, keySize = 0x41A, 32, 2
	pointers, err := m.peek(fmt.Sprintf("xp /1wx %#x", headAndTail))
	head, tail := pointers&0xFFFF, pointers>>16
	return (tail-head)%ringSize != ringSize-keySize, err
}

// peek runs a command of the human monitor, and returns the number that its answer ends with.
func (m *Monitor) peek(command string) (uint64, error) {
	var answer string
	if err := m.execute("human-monitor-command", map[string]string{"command-line": command}, &answer); err != nil {
		return 0, err
	}
	answer = strings.TrimSpace(answer)
	n, err := strconv.ParseUint(answer[strings.LastIndexByte(answer, ' ')+1:], 0, 64)
	if err != nil {
		return 0, fmt.Errorf("QEMU answers %q with %q", command, answer)
	}
	return n, nil
}
