package apt

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"path"
	"path/filepath"
	"strings"

	"github.com/bootproof/bootproof/builder/internal/source"
)

// A Mirror is a server or a folder that has an archive.
type Mirror struct {
	URL    *url.URL
	Access source.Access
}

// Public returns the mirror's URL without credentials.
func (m Mirror) Public() string {
	return (&url.URL{Scheme: m.URL.Scheme, Host: m.URL.Host, Path: m.URL.Path}).String()
}

// A wantedFile is a file of an archive.
type wantedFile struct {
	path string
	// name is what messages call it. Empty means path.
	name string
	// sha256 is empty for a file that changes, of which the latest is wanted.
	sha256 string
	limit  int64
	quiet  bool
}

// Fetch returns the verified file of a package. If no mirror has it, the error wraps source.ErrNotFound.
// It may be called from several goroutines at once.
func (a *Archive) Fetch(ctx context.Context, p Package) (source.File, error) {
	return a.fetch(ctx, wantedFile{path: p.Filename, name: path.Base(p.Filename), sha256: p.SHA256, quiet: true})
}

// fetch tries the mirrors in turn. If all fail, it returns the first one's error.
func (a *Archive) fetch(ctx context.Context, w wantedFile) (source.File, error) {
	if w.name == "" {
		w.name = w.path
	}
	var first error
	for _, mirror := range a.Mirrors {
		f, err := mirror.fetch(ctx, a.Reader, w)
		if err == nil || ctx.Err() != nil {
			return f, err
		}
		if first == nil {
			first = err
		}
	}
	return source.File{}, first
}

// fetchFirst returns the first of some files that is cached, or else the first that the archive has.
func (a *Archive) fetchFirst(ctx context.Context, wanted []wantedFile) (f source.File, err error) {
	for _, w := range wanted {
		if cached, ok := a.Reader.CachedDownload(ctx, w.name, w.sha256); ok {
			return cached, nil
		}
	}
	for _, w := range wanted {
		f, err = a.fetch(ctx, w)
		if !isAbsent(err) {
			break
		}
	}
	return f, err
}

// isAbsent reports whether a mirror lacks a file. An object store that allows no listing says that it is forbidden.
func isAbsent(err error) bool { return errors.Is(err, source.ErrNotFound) || source.IsForbidden(err) }

func (m Mirror) fetch(ctx context.Context, r *source.Reader, w wantedFile) (source.File, error) {
	if m.URL.Scheme == "file" {
		return m.open(ctx, r, w)
	}
	// Some servers take a plus for a space.
	escaped := strings.ReplaceAll((&url.URL{Path: path.Join("/", w.path)}).EscapedPath(), "+", "%2B")
	address := strings.TrimRight(m.URL.String(), "/") + escaped
	opts := source.FetchOptions{Access: m.Access, Limit: w.limit, Quiet: w.quiet}
	if w.sha256 == "" {
		return r.Fetch(ctx, w.name, address, opts)
	}
	return r.DownloadWith(ctx, w.name, address, w.sha256, opts)
}

func (m Mirror) open(ctx context.Context, r *source.Reader, w wantedFile) (source.File, error) {
	f, err := r.Open(filepath.Join(m.URL.Path, w.path))
	if errors.Is(err, fs.ErrNotExist) {
		return f, fmt.Errorf("%s: %w", w.name, source.ErrNotFound)
	}
	if err != nil {
		return f, err
	}
	f.Name = w.name
	if w.sha256 == "" {
		return f, nil
	}
	return f, r.CheckSHA256(ctx, f, w.sha256)
}
