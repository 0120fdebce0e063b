package source

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/cenkalti/backoff/v5"
	"github.com/google/go-containerregistry/pkg/authn"
	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/remote"
	"github.com/google/go-containerregistry/pkg/v1/remote/transport"

	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/tree"
)

// Pull is Unpack for an image in a registry, with the credentials that docker
// or podman would use. One that is named by its digest needs the registry only once.
func (r *Reader) Pull(ctx context.Context, t *tree.Tree, reference string, opts UnpackOptions) (digest string, err error) {
	digest, err = r.pull(ctx, t, reference, opts)
	return digest, explain(reference, err)
}

func (r *Reader) pull(ctx context.Context, t *tree.Tree, reference string, opts UnpackOptions) (string, error) {
	ref, err := name.ParseReference(reference)
	if err != nil {
		return "", err
	}
	// fetch does the retrying, for answers that break off too.
	puller, err := remote.NewPuller(remote.WithAuthFromKeychain(authn.DefaultKeychain), remote.WithRetryStatusCodes())
	if err != nil {
		return "", err
	}
	top, err := r.resolve(ctx, puller, ref, opts.Origin)
	if err != nil {
		return "", err
	}
	c := container{r, opts, func(d v1.Descriptor) (File, error) {
		part := ref.Context().Digest(d.Digest.String())
		return r.fetch(ctx, fmt.Sprintf("%s %.12s", ref.Context().RepositoryStr(), d.Digest.Hex), d.Digest.Hex, func(ctx context.Context) (io.ReadCloser, int64, error) {
			if d.MediaType == "" || d.MediaType.IsIndex() || d.MediaType.IsImage() {
				m, err := puller.Get(ctx, part)
				if err != nil {
					return nil, 0, classify(err)
				}
				return io.NopCloser(bytes.NewReader(m.Manifest)), m.Size, nil
			}
			layer, err := puller.Layer(ctx, part)
			if err != nil {
				return nil, 0, classify(err)
			}
			body, err := layer.Compressed()
			return body, d.Size, classify(err)
		})
	}}
	return c.unpackOneOf(ctx, t, []v1.Descriptor{{Digest: top}})
}

// resolve asks the registry what a tag stands for now. Offline, it is what the tag last stood for.
func (r *Reader) resolve(ctx context.Context, puller *remote.Puller, ref name.Reference, origin string) (v1.Hash, error) {
	if pinned, ok := ref.(name.Digest); ok {
		return v1.NewHash(pinned.DigestStr())
	}
	key := cache.Note.Key("tag", ref.Name())
	digest := string(r.Cache.Note(key))
	if r.Offline && digest == "" {
		return v1.Hash{}, errOffline("the tag")
	}
	if !r.Offline {
		err := r.retry(ctx, ref.String(), func(ctx context.Context, _ func()) error {
			m, err := puller.Get(ctx, ref)
			if err == nil {
				digest = m.Digest.String()
			}
			return classify(err)
		})
		if err != nil {
			return v1.Hash{}, err
		}
		r.Cache.SetNote(key, []byte(digest))
	}
	r.Warn(fmt.Sprintf("%s: a tag can move; for the same bytes every time, write %s@%s", origin, ref, digest))
	return v1.NewHash(digest)
}

// classify marks a refusal, which another try would not change.
func classify(err error) error {
	refusal, ok := errors.AsType[*transport.Error](err)
	switch {
	case !ok || isTemporary(refusal.StatusCode):
		return err
	case refusal.StatusCode == http.StatusUnauthorized || refusal.StatusCode == http.StatusForbidden:
		err = fmt.Errorf("%w; if the image exists, sign in with docker login or podman login", err)
	}
	return backoff.Permanent(err)
}
