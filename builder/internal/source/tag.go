package source

import (
	"context"

	"github.com/google/go-containerregistry/pkg/name"
)

// ResolveTag returns the digest that a reference with a tag stands for now. Offline, it is what the tag last stood for.
func (r *Reader) ResolveTag(ctx context.Context, reference string) (string, error) {
	ref, err := name.ParseReference(reference)
	if err != nil {
		return "", explain(reference, err)
	}
	digest, err := r.repository(ref.Context()).resolveTag(ctx, ref)
	return digest.String(), explain(reference, err)
}
