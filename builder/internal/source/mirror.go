package source

import (
	"context"
	"errors"
	"net/http"
)

// Decompressed returns f without its compression, if it has any.
func (r *Reader) Decompressed(ctx context.Context, f File) (File, error) {
	return r.decompressed(ctx, f)
}

// IsForbidden reports whether err is a server's answer that a file is forbidden.
func IsForbidden(err error) bool {
	answer, ok := errors.AsType[*statusError](err)
	return ok && answer.status == http.StatusForbidden
}

// CachedDownload returns the download that has a digest, if the cache holds it.
func (r *Reader) CachedDownload(ctx context.Context, name, digest string) (File, bool) {
	c := r.cachedDownload(ctx, digest)
	return File{name, c}, c != nil
}
