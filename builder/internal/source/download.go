package source

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"time"

	"github.com/cenkalti/backoff/v5"

	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/limits"
)

const (
	maxTries = 4
	// patience is how long a server may be silent.
	patience = time.Minute
)

// Download returns the file at a URL, which must have the given SHA-256. Messages call it name, as the URL may hold a secret.
func (r *Reader) Download(ctx context.Context, name, address, digest string) (File, error) {
	return r.fetch(ctx, name, digest, func(ctx context.Context) (io.ReadCloser, int64, error) {
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
		if err != nil {
			return nil, 0, backoff.Permanent(errors.New("the URL is malformed"))
		}
		// Or Go would unpack a .gz that a server labels as encoded.
		request.Header.Set("Accept-Encoding", "identity")
		response, err := http.DefaultClient.Do(request)
		if wrapped, ok := errors.AsType[*url.Error](err); ok {
			return nil, 0, wrapped.Err
		} else if err != nil {
			return nil, 0, err
		}
		if response.StatusCode == http.StatusOK {
			return response.Body, response.ContentLength, nil
		}
		if err = errors.Join(errors.New("the server answered "+response.Status), response.Body.Close()); !isTemporary(response.StatusCode) {
			err = backoff.Permanent(err)
		}
		return nil, 0, err
	})
}

func isTemporary(status int) bool {
	return status >= http.StatusInternalServerError || status == http.StatusTooManyRequests || status == http.StatusRequestTimeout
}

func errOffline(name string) error {
	return &host.LackError{What: name + " in its cache", Fix: "build once without --offline and --no-cache"}
}

// fetch returns the content that has a digest, from the cache or else from what open returns.
func (r *Reader) fetch(ctx context.Context, name, digest string, open func(context.Context) (io.ReadCloser, int64, error)) (File, error) {
	c, err := r.Derive(ctx, cache.Download.Key(digest), func(out *os.File) error {
		if r.Offline {
			return errOffline(name)
		}
		meter := r.Step("downloading " + name)
		return r.retry(ctx, name, func(ctx context.Context, alive func()) error {
			body, size, err := open(ctx)
			if err != nil {
				return err
			}
			defer body.Close()
			if size > limits.Unpacked {
				return backoff.Permanent(fmt.Errorf("it has %d bytes, over the limit", size))
			}
			sum := sha256.New()
			stream := &watched{ctx: ctx, r: io.TeeReader(body, sum), total: size, meter: func(done, total int64) { alive(); meter.Report(done, total) }}
			if err = out.Truncate(0); err == nil {
				err = compression.AppendSparse(ctx, out, 0, stream, limits.Unpacked)
			}
			if got := fmt.Sprintf("%x", sum.Sum(nil)); err == nil && got != digest {
				return backoff.Permanent(mismatch("it", got, digest))
			} else if errors.As(err, new(*os.PathError)) {
				return backoff.Permanent(err)
			}
			return err
		})
	})
	return File{name, c}, err
}

// retry tries again, ever more slowly, unless the error is a backoff.Permanent. A try that is getting on calls alive.
func (r *Reader) retry(ctx context.Context, name string, try func(ctx context.Context, alive func()) error) error {
	tries := 0
	_, err := backoff.Retry(ctx, func() (struct{}, error) {
		tries++
		ctx, cancel := context.WithCancelCause(ctx)
		defer cancel(nil)
		silence := time.AfterFunc(patience, func() { cancel(fmt.Errorf("the server was silent for %s", patience)) })
		defer silence.Stop()
		err := try(ctx, func() { silence.Reset(patience) })
		if err != nil && ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		return struct{}{}, err
	}, backoff.WithMaxTries(maxTries), backoff.WithMaxElapsedTime(0), backoff.WithNotify(func(err error, _ time.Duration) {
		r.Warn(fmt.Sprintf("%s: %v; trying again", name, err))
	}))
	switch {
	case err == nil || ctx.Err() != nil:
		return ctx.Err()
	case tries == maxTries:
		return &host.LackError{What: fmt.Sprintf("a working connection for %s (%v)", name, err), Fix: "check the address and the network"}
	}
	return fmt.Errorf("%s: %w", name, err)
}
