package step

import (
	"context"

	"github.com/bootproof/bootproof/runner/internal/lab"
)

// Join makes a machine one of a group, whose machines share their networks and are watched during each other's steps.
type Join struct {
	// Group is nil in a replay, where the lab has only one.
	Group *lab.Group `json:"-"`
}

// Do implements [lab.Step].
func (j *Join) Do(_ context.Context, m *lab.Machine) error { return m.Join(j.Group) }
