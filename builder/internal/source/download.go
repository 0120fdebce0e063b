package source

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"

	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/tree"
)

// FetchOptions say how to get a file from a server. The zero value works.
type FetchOptions struct {
	Access
	// Limit is the most bytes that the file may have. Zero means limits.Unpacked.
	Limit int64
	// Quiet does not announce the download as a step.
	Quiet bool
}

// Download returns the file at a URL, which must have the given SHA-256. Messages call it name, as the URL may hold a secret.
// It may be called from several goroutines at once, and so may DownloadWith and Fetch.
func (r *Reader) Download(ctx context.Context, name, address, digest string) (File, error) {
	return r.DownloadWith(ctx, name, address, digest, FetchOptions{})
}

// DownloadWith is Download with options.
func (r *Reader) DownloadWith(ctx context.Context, name, address, digest string, opts FetchOptions) (File, error) {
	return r.download(ctx, name, digest, r.getter(address, opts.Access), opts)
}

// download returns the content that has a digest, from the cache or else from get.
func (r *Reader) download(ctx context.Context, name, digest string, get getter, opts FetchOptions) (File, error) {
	if digest == "" {
		return File{}, errors.New(name + " has no digest to be checked against")
	}
	c, err := r.Derive(ctx, cache.Download.Key(digest), func(out *os.File) error {
		if r.Offline {
			return errOffline(name)
		}
		return r.transfer(ctx, name, &transfer{get: get, out: out, want: digest}, opts)
	})
	if err != nil {
		return File{}, err
	}
	f := File{name, c}
	r.markChecked(f)
	return f, nil
}

func (r *Reader) transfer(ctx context.Context, name string, t *transfer, opts FetchOptions) error {
	t.limit = opts.Limit
	if t.limit == 0 {
		t.limit = limits.Unpacked
	}
	if !opts.Quiet {
		t.meter = r.step("downloading " + name)
	}
	return r.retry(ctx, name, t.try)
}

func errOffline(name string) error {
	return &host.LackError{What: name + " in its cache", Fix: "build once without --offline and --no-cache"}
}

func (r *Reader) getter(address string, access Access) getter {
	client := &http.Client{Transport: r.transport(access), CheckRedirect: limitRedirects}
	return func(ctx context.Context, header http.Header) (*http.Response, error) {
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
		if err != nil {
			return nil, permanent{errors.New("the URL is malformed")}
		}
		request.Header = header
		// As a header, credentials also follow a redirect that names the same server in full.
		if user := request.URL.User; user != nil {
			password, _ := user.Password()
			request.SetBasicAuth(user.Username(), password)
			request.URL.User = nil
		} else if access.User != "" || access.Password != "" {
			request.SetBasicAuth(access.User, access.Password)
		}
		return client.Do(request)
	}
}

// A fetchNote is what the cache remembers of a URL. It holds no part of the URL.
type fetchNote struct {
	Version version
	Digest  string
	Missing bool
}

// Fetch returns the file at a URL whose digest is not known. If the cache has an earlier copy, the server is asked only
// whether that is still good. Offline, the answer is the last one that the server gave.
// The error for a file that the server lacks wraps ErrNotFound.
func (r *Reader) Fetch(ctx context.Context, name, address string, opts FetchOptions) (File, error) {
	key := fetchKey(address)
	var note fetchNote
	_ = json.Unmarshal(r.Cache.Note(key), &note) // without a note, nothing is cached
	cached := r.cachedDownload(ctx, note.Digest)
	switch {
	case r.Offline && cached != nil:
		return File{name, cached}, nil
	case r.Offline && note.Missing:
		return File{}, fmt.Errorf("%s: %w", name, ErrNotFound)
	case r.Offline:
		return File{}, errOffline(name)
	}

	out, err := r.tempFile()
	if err != nil {
		return File{}, err
	}
	t := &transfer{get: r.getter(address, opts.Access), out: out}
	if cached != nil {
		t.cached = note.Version
	}
	err = r.transfer(ctx, name, t, opts)
	if errors.Is(err, ErrNotFound) {
		r.setFetchNote(key, fetchNote{Missing: true})
	}
	if err != nil {
		return File{}, err
	}
	if t.unchanged {
		return File{name, cached}, nil
	}
	fresh, err := tree.OpenFile(out, tree.Stamp{})
	if err != nil {
		return File{}, err
	}
	kept, err := r.keepDownload(ctx, t.digest(), fresh)
	if err != nil {
		return File{}, err
	}
	r.setFetchNote(key, fetchNote{Version: t.version, Digest: t.digest()})
	return File{name, kept}, nil
}

// fetchKey leaves out the URL's credentials, so that a password cannot be guessed from the name of an entry.
func fetchKey(address string) cache.Key {
	const format = "fetch 1"
	u, err := url.Parse(address)
	if err == nil {
		u.User = nil
		address = u.String()
	}
	return cache.Note.Key(format, address)
}

func (r *Reader) setFetchNote(key cache.Key, note fetchNote) {
	data, _ := json.Marshal(note) // strings and a flag cannot fail
	r.Cache.SetNote(key, data)
}

// cachedDownload returns the content that has a digest if the cache holds it, and otherwise nil.
func (r *Reader) cachedDownload(ctx context.Context, digest string) tree.Content {
	if r.Cache == nil || digest == "" {
		return nil
	}
	c, _ := r.Keep(ctx, r.Cache, cache.Download.Key(digest), func(*os.File) error { return os.ErrNotExist })
	return c
}

// keepDownload puts content, which has the given digest, into the cache if there is one.
func (r *Reader) keepDownload(ctx context.Context, digest string, c tree.Content) (tree.Content, error) {
	if r.Cache == nil {
		return c, nil
	}
	return r.Keep(ctx, r.Cache, cache.Download.Key(digest), func(out *os.File) error {
		return compression.AppendSparse(ctx, out, 0, tree.NewReader(c), c.Size())
	})
}
