package step

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/bootproof/bootproof/internal/suggest"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/device"
	"github.com/bootproof/bootproof/runner/internal/check"
	"github.com/bootproof/bootproof/runner/internal/lab"
	"github.com/bootproof/bootproof/specs"
)

// HTTP waits until a server in the machine answers a GET request, and judges the answer. It follows no redirect.
type HTTP struct {
	// Forward names the Port of the guest.
	Forward  string         `json:"forward"`
	Port     int            `json:"port"`
	Path     string         `json:"path"`
	Status   int            `json:"status"`
	Contains []check.Marker `json:"contains,omitempty"`
	// Retry is for how long after the first answer a wrong one is asked for again.
	Retry time.Duration `json:"retry_ns,omitempty"`

	// ForCaller is set if a script gets the body. That goes to Body, which is nil in a replay.
	ForCaller bool      `json:"for_caller,omitempty"`
	Body      io.Writer `json:"-"`
}

func httpOf(a specs.Action) *HTTP {
	h := &HTTP{Forward: a.HTTP.Forward, Path: a.HTTP.Path, Status: a.HTTP.Status, Retry: a.Retry}
	for _, marker := range a.HTTP.Contains {
		h.Contains = append(h.Contains, check.Marker(marker))
	}
	if h.Path == "" {
		h.Path = "/"
	}
	if h.Status == 0 {
		h.Status = http.StatusOK
	}
	return h
}

// Prepare implements [lab.Preparer]. A bundle has no forwards, so it keeps the guest's port.
func (h *HTTP) Prepare(_ context.Context, m *lab.Machine) error {
	var names []string
	for _, nic := range vm.All[*device.NIC](m.VM.Devices()) {
		for _, f := range nic.Forwards {
			if f.Name == h.Forward {
				h.Port = f.Guest
				return nil
			}
			names = append(names, f.Name)
		}
	}
	return fmt.Errorf("machine.%s has no forward %q%s", m.VM.Name, h.Forward, suggest.Hint(h.Forward, names))
}

// Assertions implements [Asserter].
func (h *HTTP) Assertions() json.Marshaler {
	markers, _ := json.Marshal(h.Contains) // they are plain data
	return json.RawMessage(markers)
}

// Do implements [lab.Step].
func (h *HTTP) Do(ctx context.Context, m *lab.Machine) error {
	for {
		if m.Boot == nil || !m.VM.Running() {
			return vm.ErrOff
		}
		dial, err := device.Dialer(m.VM)
		if err != nil {
			return err
		}
		connect := func(ctx context.Context) (net.Conn, error) { return dial(ctx, h.Port) }
		request := &httpRequest{HTTP: h, connect: connect, mask: m.Mask, age: m.Boot.Age}
		awaited := fmt.Sprintf("an answer to %s, from port %d", h.summary(), h.Port)
		err = m.Boot.Watch(ctx, check.Task{Awaited: awaited, Work: request.await})
		if !errors.Is(err, check.ErrReset) {
			return errors.Join(err, h.handOver(m, request.last))
		}
	}
}

// Summary implements [lab.Summarized].
func (h *HTTP) Summary() string { return "http " + h.Forward + " " + h.Path }

func (h *HTTP) summary() string { return fmt.Sprintf("GET %s by the forward %q", h.Path, h.Forward) }

// handOver notes an answer in the log, and gives the caller its body. It may be nil.
func (h *HTTP) handOver(m *lab.Machine, answer *httpAnswer) error {
	if answer == nil {
		return nil
	}
	fmt.Fprintf(m.VM.Log(), "\n[http] %s: %d, with %d bytes\n", h.summary(), answer.status, len(answer.body))
	if h.ForCaller {
		m.NoteOutput(bytes.NewReader(answer.body))
	}
	if h.Body == nil {
		return nil
	}
	_, err := h.Body.Write(answer.body)
	return err
}
