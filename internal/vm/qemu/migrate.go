package qemu

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"time"
)

// Save writes the machine's state, but for memory that is shared with its file, and stays there. The machine runs no further.
func (p *Process) Save(ctx context.Context, w io.Writer) error {
	defer context.AfterFunc(ctx, p.Kill)()
	state, err := p.migrate("migrate")
	if err != nil {
		return err
	}
	defer state.Close()
	if _, err := io.Copy(w, state); err != nil {
		return err
	}
	// The end of the stream may be seen just before the outcome is.
	for {
		var reply struct {
			Status string
			Reason string `json:"error-desc"`
		}
		raw, err := p.monitor.run(`{"execute":"query-migrate"}`)
		if err == nil {
			err = json.Unmarshal(raw, &reply)
		}
		switch {
		case err != nil, reply.Status == "completed":
			return err
		case reply.Status == "failed":
			return errors.New("QEMU could not save the machine: " + reply.Reason)
		}
		time.Sleep(time.Millisecond)
	}
}

// SaveAndGoOn is [Process.Save] for a machine that is to run on. It calls meanwhile once the machine has paused, with its drives at rest.
// Any goroutine may call it.
func (p *Process) SaveAndGoOn(w io.Writer, meanwhile func() error) error {
	p.paused.Lock()
	defer p.paused.Unlock()
	err := p.Save(context.Background(), w)
	if err == nil {
		err = meanwhile()
	}
	_, stuck := p.monitor.run(`{"execute":"cont"}`)
	return errors.Join(err, stuck)
}

func (p *Process) resume(saved io.Reader) error {
	state, err := p.migrate("migrate-incoming")
	if err != nil {
		return err
	}
	defer state.Close()
	_, err = io.Copy(state, saved)
	return err
}

// migrate starts a migration in either direction, and returns the other end of its stream.
func (p *Process) migrate(command string) (*os.File, error) {
	ours, theirs, err := SocketPair()
	if err != nil {
		return nil, err
	}
	defer theirs.Close()
	_, err = p.monitor.runWithFile(`{"execute":"getfd","arguments":{"fdname":"state"}}`, theirs)
	for _, command := range []string{
		`{"execute":"migrate-set-capabilities","arguments":{"capabilities":[{"capability":"x-ignore-shared","state":true}]}}`,
		`{"execute":"migrate-set-parameters","arguments":{"max-bandwidth":1099511627776,"downtime-limit":60000}}`,
		`{"execute":"` + command + `","arguments":{"uri":"fd:state"}}`,
	} {
		if err == nil {
			_, err = p.monitor.run(command)
		}
	}
	if err != nil {
		return nil, errors.Join(err, ours.Close())
	}
	return ours, nil
}
