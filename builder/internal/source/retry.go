package source

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/cenkalti/backoff/v5"

	"github.com/bootproof/bootproof/internal/host"
)

const (
	// maxTries is how many tries in a row may fail without bringing a new byte.
	maxTries = 4
	// maxDeferrals is how often in a row a server may answer with Retry-After, and maxWait what those waits may add up to.
	maxDeferrals = 10
	maxWait      = 5 * time.Minute
	// patience is how long a server may be silent.
	patience = time.Minute
)

// A permanent error is one that another try would not change.
type permanent struct{ error }

func (e permanent) Unwrap() error { return e.error }

func isPermanent(err error) bool {
	if answer, ok := errors.AsType[*statusError](err); ok {
		return !isTemporary(answer.status)
	}
	return errors.As(err, new(permanent)) || errors.As(err, new(*os.PathError))
}

// An attempt is one try at something that needs a server.
type attempt struct {
	silence *time.Timer
	// advanced says that it got further than any try before it.
	advanced bool
}

// heard notes that the server has sent something.
func (a *attempt) heard() { a.silence.Reset(patience) }

// run calls try, and cancels it if the server falls silent.
func (a *attempt) run(ctx context.Context, try func(context.Context, *attempt) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	a.silence = time.AfterFunc(patience, func() { cancel(fmt.Errorf("the server was silent for %s", patience)) })
	defer a.silence.Stop()
	err := try(ctx, a)
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

// A schedule decides the pauses in a row of failed tries. The zero value is ready.
type schedule struct {
	failures, deferrals int
	deferred            time.Duration
	backoff             *backoff.ExponentialBackOff
}

// next returns how long to wait after a temporary error, or else the error to give up with.
func (s *schedule) next(name string, err error) (time.Duration, error) {
	if answer, ok := errors.AsType[*statusError](err); ok && answer.wait > 0 {
		s.deferrals++
		if s.deferrals > maxDeferrals || answer.wait > maxWait-s.deferred {
			return 0, &host.LackError{
				What: fmt.Sprintf("%s (%v, and asks to wait %s)", name, err, answer.wait),
				Fix:  fmt.Sprintf("try again then; a build waits at most %d times, and %s in all", maxDeferrals, maxWait),
			}
		}
		s.deferred += answer.wait
		return answer.wait, nil
	}
	s.failures++
	if s.failures == maxTries {
		return 0, &host.LackError{
			What: fmt.Sprintf("a working connection for %s (%v)", name, err),
			Fix:  "check the address and the network",
		}
	}
	if s.backoff == nil {
		s.backoff = backoff.NewExponentialBackOff()
	}
	return s.backoff.NextBackOff(), nil
}

// retry calls try until it succeeds or fails for good. It waits as long as the server asks, or else ever longer.
func (r *Reader) retry(ctx context.Context, name string, try func(context.Context, *attempt) error) error {
	var pauses schedule
	for {
		var a attempt
		err := a.run(ctx, try)
		if err == nil || ctx.Err() != nil {
			return ctx.Err()
		}
		err = redactedError{err}
		if isPermanent(err) {
			return fmt.Errorf("%s: %w", name, err)
		}
		if a.advanced {
			pauses = schedule{}
		}
		pause, final := pauses.next(name, err)
		if final != nil {
			return final
		}
		r.warn(fmt.Sprintf("%s: %v; trying again in %s", name, err, pause.Round(100*time.Millisecond)))
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
