package qemu

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
)

// ErrGone means that QEMU ended before it had answered.
var ErrGone = errors.New("QEMU has ended")

// Execute runs a command of QMP, and decodes its value into reply unless that is nil. Both are for encoding/json.
// If ctx ends meanwhile, QEMU is killed.
func (p *Process) Execute(ctx context.Context, command string, arguments, reply any) error {
	defer context.AfterFunc(ctx, p.Kill)()
	request, err := json.Marshal(struct {
		Execute   string `json:"execute"`
		Arguments any    `json:"arguments,omitempty"`
	}{command, arguments})
	if err != nil {
		return err
	}
	value, err := p.monitor.run(string(request))
	switch {
	case errors.Is(err, errMonitorClosed) || errors.As(err, new(*net.OpError)):
		return ErrGone
	case err != nil:
		return fmt.Errorf("%s: %w", command, err)
	case reply == nil:
		return nil
	}
	return json.Unmarshal(value, reply)
}
