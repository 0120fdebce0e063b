package qemu

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/digitalocean/go-qemu/qmp"

	"github.com/bootproof/bootproof/internal/host"
)

// A monitor wraps go-qemu's, in which one unread event blocks every command.
// That has no deadlines either, so callers enforce theirs by killing QEMU.
type monitor struct {
	socket  *qmp.SocketMonitor
	drained sync.WaitGroup
	reason  string // of the SHUTDOWN event; read it once drained
	close   func()
}

// newMonitor returns a monitor, and the listening socket for QEMU.
func newMonitor(h host.Host) (m *monitor, theirs *os.File, err error) {
	theirs, err = Listener(h, func(path string) error {
		socket, err := qmp.NewSocketMonitor("unix", path, time.Minute)
		if err == nil {
			m = &monitor{socket: socket, close: sync.OnceFunc(func() { _ = socket.Disconnect() })}
		}
		return err
	})
	return m, theirs, err
}

func (m *monitor) connect(debugger *Debugger, stopped func()) error {
	if err := m.socket.Connect(); err != nil {
		return err
	}
	events, err := m.socket.Events(context.Background())
	if err != nil {
		return err
	}
	m.drained.Go(func() {
		for e := range events {
			switch {
			case e.Event == "SHUTDOWN":
				m.reason, _ = e.Data["reason"].(string)
			case debugger != nil && (e.Event == "STOP" || e.Event == "RESUME"):
				debugger.Running.Store(e.Event == "RESUME")
			case e.Event == "STOP":
				go stopped()
			}
		}
	})
	return nil
}

func (m *monitor) run(command string) ([]byte, error) { return m.socket.Run([]byte(command)) }

// shutdownReason is for when QEMU is gone. It also closes the monitor.
func (m *monitor) shutdownReason() string {
	// If the connection was reset, go-qemu's reader blocks on an error that only
	// Disconnect collects. But Disconnect also drops events that are not yet read.
	timer := time.AfterFunc(time.Second, m.close)
	defer timer.Stop()
	m.drained.Wait()
	m.close()
	return m.reason
}

// stalls are the states in which QEMU leaves a machine for a person to look at.
var stalls = map[string]string{
	"internal-error": "KVM could not run the guest, and BOOTPROOF_ACCEL=tcg would emulate it",
	"io-error":       "a drive could not be written to, most likely because TMPDIR is full",
}

// endIfStalled is for a machine that has stopped running.
func (p *Process) endIfStalled() {
	var reply struct{ Return struct{ Status string } }
	if raw, err := p.monitor.run(`{"execute":"query-status"}`); err == nil && json.Unmarshal(raw, &reply) == nil {
		if why, ok := stalls[reply.Return.Status]; ok {
			p.stall.Store(&why)
			p.Kill()
		}
	}
}

// Version returns QEMU's.
func (p *Process) Version() string {
	if v := p.monitor.socket.Version; v != nil {
		return v.String()
	}
	return ""
}

var forwardLine = regexp.MustCompile(`TCP\[HOST_FORWARD\] +\d+ +127\.0\.0\.1 +(\d+) +\S+ +(\d+)`)

// HostPort returns the port on the host's loopback that leads to a port of the guest.
func (p *Process) HostPort(ctx context.Context, guest int) (int, error) {
	// Only the human monitor tells which port the system chose.
	reply, err := p.human(ctx, "info usernet")
	if err != nil {
		return 0, err
	}
	for _, match := range forwardLine.FindAllStringSubmatch(reply, -1) {
		if match[2] == strconv.Itoa(guest) {
			return strconv.Atoi(match[1])
		}
	}
	return 0, fmt.Errorf("QEMU forwards nothing to port %d", guest)
}

// human runs a command of the human monitor, over QMP, and returns what that prints.
func (p *Process) human(ctx context.Context, line string) (string, error) {
	defer context.AfterFunc(ctx, p.Kill)()
	quoted, _ := json.Marshal(line) // a string cannot fail
	raw, err := p.monitor.run(`{"execute":"human-monitor-command","arguments":{"command-line":` + string(quoted) + `}}`)
	if err != nil {
		return "", err
	}
	var reply struct{ Return string }
	err = json.Unmarshal(raw, &reply)
	return reply.Return, err
}

// do runs commands of the human monitor that print nothing unless they fail.
func (p *Process) do(ctx context.Context, lines ...string) error {
	for _, line := range lines {
		if reply, err := p.human(ctx, line); err != nil || reply != "" {
			return cmp.Or(err, errors.New(strings.TrimSpace(reply)))
		}
	}
	return nil
}

// Plug puts one of its USB drives into the running machine, or pulls it out.
// The human monitor takes the same options as the command line.
func (p *Process) Plug(ctx context.Context, name string, out bool) error {
	d := p.drives[slices.IndexFunc(p.drives, func(d Drive) bool { return d.Name == name })]
	if out {
		return p.do(ctx, "device_del "+d.id())
	}
	var lines []string
	for _, device := range d.devices() {
		lines = append(lines, "device_add "+device)
	}
	if len(lines) > 1 {
		lines = append(lines, "qom-set /machine/peripheral/"+d.id()+" attached true") // only now that it has its disk
	}
	return p.do(ctx, lines...)
}
