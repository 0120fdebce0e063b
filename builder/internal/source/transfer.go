package source

import (
	"context"
	"crypto/sha256"
	"crypto/sha512"
	"errors"
	"fmt"
	"hash"
	"io"
	"net/http"
	"os"
	"strings"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// A getter sends a GET request for one file, with more headers.
type getter func(ctx context.Context, header http.Header) (*http.Response, error)

// A version is what a server says to tell one content of a file from the next.
type version struct{ ETag, Modified string }

// ifRange returns the value for an If-Range header, which may not be a weak tag.
func (v version) ifRange() string {
	if v.ETag == "" || strings.HasPrefix(v.ETag, "W/") {
		return v.Modified
	}
	return v.ETag
}

// A transfer brings one file from a server. Each try goes on where the last one broke off.
type transfer struct {
	get   getter
	out   *os.File
	limit int64
	meter layout.Meter
	// want is the digest that the file must have, in hex, or "".
	want string
	// cached is the version that the caller has. If the server still has it too, unchanged is set and nothing is written.
	cached    version
	unchanged bool

	// What is known of the bytes in out.
	version version
	sum     hash.Hash
	size    int64
	resumed bool
	gzipped bool

	furthest int64
	// distrustRanges is set once a server has answered a request for a range wrongly.
	distrustRanges bool
}

// newHash returns the hash that gives digests as long as this one: SHA-512, which container images may use, or SHA-256.
func newHash(digest string) hash.Hash {
	if len(digest) == 2*sha512.Size {
		return sha512.New()
	}
	return sha256.New()
}

func (t *transfer) digest() string { return fmt.Sprintf("%x", t.sum.Sum(nil)) }

// try asks for all that is missing. A server may send it in several ranges.
func (t *transfer) try(ctx context.Context, a *attempt) error {
	for {
		more, err := t.request(ctx, a)
		if err != nil || !more {
			return err
		}
	}
}

func (t *transfer) header() http.Header {
	header := http.Header{"Accept-Encoding": {"identity"}}
	// Without a digest or a version, nothing would show that the parts are of one file.
	verifiable := t.want != "" || t.version.ifRange() != ""
	if t.size > 0 && verifiable && !t.distrustRanges {
		header.Set("Range", fmt.Sprintf("bytes=%d-", t.size))
		setUnlessEmpty(header, "If-Range", t.version.ifRange())
		return header
	}
	setUnlessEmpty(header, "If-None-Match", t.cached.ETag)
	setUnlessEmpty(header, "If-Modified-Since", t.cached.Modified)
	return header
}

func setUnlessEmpty(header http.Header, key, value string) {
	if value != "" {
		header.Set(key, value)
	}
}

// request makes one request, and reports whether the file has more bytes than it brought.
func (t *transfer) request(ctx context.Context, a *attempt) (more bool, err error) {
	header := t.header()
	response, err := t.get(ctx, header)
	if err != nil {
		return false, err
	}
	defer response.Body.Close()
	a.heard()

	total := response.ContentLength
	askedRange := header.Get("Range") != ""
	switch status := response.StatusCode; {
	case status == http.StatusOK:
		err = t.restart(response.Header)
	case status == http.StatusPartialContent && askedRange:
		total, err = t.resume(response)
	case status == http.StatusRequestedRangeNotSatisfiable && askedRange:
		err = t.badRange("the server has less of the file than it sent before")
	case status == http.StatusNotModified && t.cached != version{}:
		t.unchanged = true
		return false, nil
	default:
		err = newStatusError(response)
	}
	if err != nil {
		return false, err
	}

	before := t.size
	err = t.receive(ctx, a, response.Body, total)
	if err != nil {
		return false, err
	}
	if t.size < total && t.size == before {
		return false, io.ErrUnexpectedEOF
	}
	if t.size < total {
		return true, nil
	}
	// With no length and no chunks, a connection that breaks looks like the end of the file.
	mayBeCut := total < 0 && response.ProtoMajor == 1 && response.TransferEncoding == nil && a.advanced
	return false, t.verify(ctx, mayBeCut)
}

// restart drops what earlier tries brought.
func (t *transfer) restart(header http.Header) error {
	t.version = version{ETag: header.Get("ETag"), Modified: header.Get("Last-Modified")}
	t.gzipped = strings.HasSuffix(strings.ToLower(header.Get("Content-Encoding")), "gzip")
	t.sum, t.size, t.resumed = newHash(t.want), 0, false
	return t.out.Truncate(0)
}

// resume moves to the first new byte of a partial answer, and returns the size of the whole file, or -1.
func (t *transfer) resume(response *http.Response) (total int64, err error) {
	var first, last int64
	total = -1 // stays so if the server writes "*"
	fields, _ := fmt.Sscanf(response.Header.Get("Content-Range"), "bytes %d-%d/%d", &first, &last, &total)
	if fields < 2 || first < 0 || first > t.size {
		return 0, t.badRange("the server sent another range than was asked for")
	}
	if total < 0 && t.want == "" {
		return 0, t.badRange("the server does not say how long the file is")
	}
	if tag := response.Header.Get("ETag"); t.want == "" && tag != "" && tag != t.version.ETag {
		return 0, t.badRange("the file changed on the server")
	}
	t.resumed = true
	_, err = io.CopyN(io.Discard, response.Body, t.size-first)
	return total, err
}

// badRange has the next try start from the first byte.
func (t *transfer) badRange(what string) error {
	t.distrustRanges = true
	return errors.New(what)
}

// receive appends body to the file. What arrived before an error is kept.
func (t *transfer) receive(ctx context.Context, a *attempt, body io.Reader, total int64) error {
	if total > t.limit {
		return t.tooLarge()
	}
	buf := make([]byte, 64<<10)
	for ctx.Err() == nil {
		n, readErr := body.Read(buf)
		a.heard()
		if !tree.IsZero(buf[:n]) {
			if _, err := t.out.WriteAt(buf[:n], t.size); err != nil {
				return err
			}
		}
		t.sum.Write(buf[:n])
		t.size += int64(n)
		if t.size > t.furthest {
			t.furthest = t.size
			a.advanced = true
		}
		t.meter.Report(t.size, total)
		if t.size > t.limit {
			return t.tooLarge()
		}
		if errors.Is(readErr, io.EOF) {
			return t.out.Truncate(t.size)
		}
		if readErr != nil {
			return readErr
		}
	}
	return ctx.Err()
}

func (t *transfer) tooLarge() error {
	return permanent{fmt.Errorf("it is over the limit of %s", bytesize.Format(t.limit))}
}

// verify checks the digest of a file that has arrived.
func (t *transfer) verify(ctx context.Context, mayBeCut bool) error {
	got := t.digest()
	if t.want == "" || got == t.want {
		return nil
	}
	if t.gzipped {
		decoded, err := t.decode(ctx)
		if decoded || err != nil {
			return err
		}
	}
	switch {
	case mayBeCut:
		return mismatch("it", got, t.want)
	case t.resumed:
		return t.badRange("its parts do not add up to the right digest")
	}
	return permanent{mismatch("it", got, t.want)}
}

// decode undoes a Content-Encoding, if that gives the wanted digest. Some servers send a .gz file as it is and
// label it as encoded, and others encode a file though they were asked not to. Only the digest tells which.
func (t *transfer) decode(ctx context.Context) (bool, error) {
	if !t.decodesToWanted() {
		return false, nil
	}
	// The plain bytes go behind the encoded ones, and are then moved to the front.
	plain, err := compression.Gzip.NewReader(io.NewSectionReader(t.out, 0, t.size))
	if err != nil {
		return false, err
	}
	defer plain.Close()
	err = compression.AppendSparse(ctx, t.out, t.size, plain, t.size+t.limit)
	if err != nil {
		return false, err
	}
	size, err := io.Copy(io.NewOffsetWriter(t.out, 0), io.NewSectionReader(t.out, t.size, t.limit))
	if err != nil {
		return false, err
	}
	return true, t.out.Truncate(size)
}

func (t *transfer) decodesToWanted() bool {
	plain, err := compression.Gzip.NewReader(io.NewSectionReader(t.out, 0, t.size))
	if err != nil {
		return false
	}
	defer plain.Close()
	sum := newHash(t.want)
	_, err = io.Copy(sum, io.LimitReader(plain, t.limit))
	return err == nil && fmt.Sprintf("%x", sum.Sum(nil)) == t.want
}
