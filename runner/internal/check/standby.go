package check

import (
	"context"
	"errors"
)

// CanStandBy reports whether the machine is on, and has come to no end that a test has heard of.
func (b *Boot) CanStandBy() bool { return !b.off && !b.hasFailed && !b.isConcluded }

// StandBy judges the console as [Boot.Watch] does, through any resets that are allowed. It returns nil once ctx has ended.
func (b *Boot) StandBy(ctx context.Context) error {
	idle := Task{Awaited: "the steps on other machines", Work: func(watched context.Context) error {
		select {
		case <-ctx.Done():
		case <-watched.Done():
		}
		return nil
	}}
	for {
		// The end of ctx must not break off the start after a reset, or the look at a sign of a fault.
		err := b.Watch(context.WithoutCancel(ctx), idle)
		if !errors.Is(err, ErrReset) {
			return err
		}
	}
}
