package source

import (
	"bytes"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// A testReader is a Reader with a cache of its own, which keeps its warnings.
type testReader struct {
	*Reader
	warnings []string
}

func newReader(t testing.TB) *testReader {
	r := &testReader{}
	r.Reader = &Reader{
		Cache: &cache.Cache{Dir: t.TempDir()},
		Temp:  t.TempDir(),
		Step:  func(string) layout.Meter { return nil },
		Warn:  func(message string) { r.warnings = append(r.warnings, message) },
	}
	t.Cleanup(func() { fixtures.Check(t, r.Close()) })
	return r
}

// A network is in memory, so that a test's clock is its own. One handler answers for every address.
type network struct {
	connections chan net.Conn
	mutex       sync.Mutex
	requests    []*http.Request
	dialed      []string
}

func (n *network) Accept() (net.Conn, error) {
	c, open := <-n.connections
	if !open {
		return nil, net.ErrClosed
	}
	return c, nil
}

func (n *network) Close() error   { close(n.connections); return nil }
func (n *network) Addr() net.Addr { return &net.TCPAddr{} }

// serve answers r with one handler after another, and then with the last for ever.
func serve(t *testing.T, r *testReader, handlers ...http.HandlerFunc) *network {
	n := &network{connections: make(chan net.Conn)}
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		n.mutex.Lock()
		n.requests = append(n.requests, request)
		handler := handlers[min(len(n.requests), len(handlers))-1]
		n.mutex.Unlock()
		handler(w, request)
	})}
	go func() { _ = server.Serve(n) }()
	t.Cleanup(func() { _ = server.Close() })
	r.dial = func(_ context.Context, _, address string) (net.Conn, error) {
		near, far := net.Pipe()
		n.mutex.Lock()
		defer n.mutex.Unlock()
		n.dialed = append(n.dialed, address)
		n.connections <- far
		return near, nil
	}
	return n
}

// headers returns one header of each request so far.
func (n *network) headers(key string) string {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	var values []string
	for _, request := range n.requests {
		values = append(values, request.Header.Get(key))
	}
	return strings.Join(values, "|")
}

var payload = fixtures.Noise(1, 1000)

const payloadURL = "http://files.test/payload"

func digestOf(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }

// whole serves data as a good server does, with ranges and conditions.
func whole(data []byte, tag string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		setUnlessEmpty(w.Header(), "ETag", tag)
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(data))
	}
}

// A breakingWriter sends some bytes of an answer, and then calls stop.
type breakingWriter struct {
	http.ResponseWriter
	room int
	stop func()
}

func (w *breakingWriter) Write(p []byte) (int, error) {
	n, err := w.ResponseWriter.Write(p[:min(len(p), w.room)])
	w.room -= n
	if n < len(p) {
		_ = http.NewResponseController(w.ResponseWriter).Flush()
		w.stop()
		panic(http.ErrAbortHandler)
	}
	return n, err
}

func breaking(after int, h http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { h(&breakingWriter{w, after, func() {}}, r) }
}

func stalling(after int, h http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		h(&breakingWriter{w, after, func() { <-r.Context().Done() }}, r)
	}
}

// withRange has h answer as if it had been asked for another range, or for none.
func withRange(value string, h http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		r = r.Clone(r.Context())
		r.Header.Set("Range", value)
		h(w, r)
	}
}

// answering sends a status with headers, given as keys and values in turn.
func answering(status int, body []byte, headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		for i := 0; i < len(headers); i += 2 {
			w.Header().Set(headers[i], headers[i+1])
		}
		w.WriteHeader(status)
		_, _ = w.Write(body)
	}
}

func wantContent(t *testing.T, f File, err error, want []byte) {
	t.Helper()
	fixtures.Check(t, err)
	got, err := tree.ReadAll(f)
	fixtures.Check(t, err)
	if !bytes.Equal(got, want) {
		t.Fatalf("got %d bytes that differ from the %d wanted", len(got), len(want))
	}
}

func wantEqual[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\ngot  %v\nwant %v", what, got, want)
	}
}

func inBubble(t *testing.T, name string, test func(*testing.T, *testReader)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) { test(t, newReader(t)) })
	})
}

func TestDownloadResumes(t *testing.T) {
	good := whole(payload, `"1"`)
	other := fixtures.Noise(2, len(payload))
	unframed := answering(http.StatusOK, payload[:300], "Transfer-Encoding", "identity")
	for name, c := range map[string]struct {
		handlers []http.HandlerFunc
		ranges   string
	}{
		"more breaks than tries": {
			[]http.HandlerFunc{breaking(150, good)},
			"|bytes=150-|bytes=300-|bytes=450-|bytes=600-|bytes=750-|bytes=900-",
		},
		"a stall":           {[]http.HandlerFunc{stalling(300, good), good}, "|bytes=300-"},
		"no version":        {[]http.HandlerFunc{breaking(600, whole(payload, ""))}, "|bytes=600-"},
		"no length":         {[]http.HandlerFunc{unframed, good}, "|bytes=300-"},
		"ranges ignored":    {[]http.HandlerFunc{breaking(300, good), withRange("", good)}, "|bytes=300-"},
		"an earlier range":  {[]http.HandlerFunc{breaking(300, good), withRange("bytes=256-", good)}, "|bytes=300-"},
		"a later range":     {[]http.HandlerFunc{breaking(300, good), withRange("bytes=400-", good), good}, "|bytes=300-|"},
		"a short range":     {[]http.HandlerFunc{breaking(300, good), withRange("bytes=300-499", good), good}, "|bytes=300-|bytes=500-"},
		"a refused range":   {[]http.HandlerFunc{breaking(300, good), withRange("bytes=5000-", good), good}, "|bytes=300-|"},
		"a new version":     {[]http.HandlerFunc{breaking(300, whole(other, `"0"`)), good}, "|bytes=300-"},
		"a change unstated": {[]http.HandlerFunc{breaking(300, whole(other, `"1"`)), good}, "|bytes=300-|"},
	} {
		inBubble(t, name, func(t *testing.T, r *testReader) {
			n := serve(t, r, c.handlers...)
			f, err := r.Download(t.Context(), "it", payloadURL, digestOf(payload))
			wantContent(t, f, err, payload)
			wantEqual(t, "ranges", n.headers("Range"), c.ranges)
		})
	}
}

func TestDownloadThatGetsNoFurtherEnds(t *testing.T) {
	inBubble(t, "breaks", func(t *testing.T, r *testReader) {
		n := serve(t, r, breaking(300, withRange("", whole(payload, `"1"`))))
		_, err := r.Download(t.Context(), "it", payloadURL, digestOf(payload))
		fixtures.WantError(t, err, "a working connection", "unexpected EOF")
		wantEqual(t, "versions", n.headers("If-Range"), `|"1"|"1"|"1"`)
	})
	inBubble(t, "stalls", func(t *testing.T, r *testReader) {
		serve(t, r, stalling(0, whole(payload, "")))
		_, err := r.Download(t.Context(), "it", payloadURL, digestOf(payload))
		fixtures.WantError(t, err, "silent for 1m0s")
	})
}

func TestRetryAfterIsObeyedWithinItsBound(t *testing.T) {
	const noon, later = "Mon, 01 Jan 2024 12:00:00 GMT", "Mon, 01 Jan 2024 12:01:30 GMT"
	busy := func(headers ...string) http.HandlerFunc {
		return answering(http.StatusTooManyRequests, nil, headers...)
	}
	good := whole(payload, "")
	dated := answering(http.StatusServiceUnavailable, nil, "Date", noon, "Retry-After", later)
	six := busy("Retry-After", "6")
	for name, c := range map[string]struct {
		handlers []http.HandlerFunc
		waited   time.Duration
		err      string
	}{
		"seconds":     {[]http.HandlerFunc{six, six, six, six, six, good}, 30 * time.Second, ""},
		"a date":      {[]http.HandlerFunc{dated, good}, 90 * time.Second, ""},
		"too long":    {[]http.HandlerFunc{busy("Retry-After", "301"), good}, 0, "asks to wait 5m1s"},
		"for ever":    {[]http.HandlerFunc{busy("Retry-After", "99999999999999999999"), good}, 0, "asks to wait"},
		"too often":   {[]http.HandlerFunc{six}, time.Minute, "at most 10 times"},
		"too much in": {[]http.HandlerFunc{busy("Retry-After", "120")}, 4 * time.Minute, "5m0s in all"},
	} {
		inBubble(t, name, func(t *testing.T, r *testReader) {
			serve(t, r, c.handlers...)
			start := time.Now()
			f, err := r.Download(t.Context(), "it", payloadURL, digestOf(payload))
			wantEqual(t, "the wait", time.Since(start), c.waited)
			if c.err == "" {
				wantContent(t, f, err, payload)
			} else {
				fixtures.WantError(t, err, c.err)
			}
		})
	}
}

func gzipped(t testing.TB, data []byte) []byte {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err := w.Write(data)
	fixtures.Check(t, errors.Join(err, w.Close()))
	return packed.Bytes()
}

func TestContentEncodingLeavesTheBytesThatTheDigestNames(t *testing.T) {
	plain := append(make([]byte, 200<<10), payload...)
	packed := gzipped(t, plain)
	inBubble(t, "gzip", func(t *testing.T, r *testReader) {
		serve(t, r, answering(http.StatusOK, packed, "Content-Encoding", "gzip"))
		for _, want := range [][]byte{packed, plain} {
			f, err := r.Download(t.Context(), "it", payloadURL, digestOf(want))
			wantContent(t, f, err, want)
		}
		_, err := r.Download(t.Context(), "it", payloadURL, digestOf(payload))
		fixtures.WantError(t, err, "has the sha256 "+digestOf(packed))
	})
}

func TestRedirectPassesOnNoSecret(t *testing.T) {
	const basic = "Basic dXNlcjpzZWNyZXQ="
	for target, want := range map[string]string{
		"/next":                       basic,
		"http://files.test:80/next":   basic,
		"http://files.test:8080/next": "",
		"http://cdn.files.test/next":  "",
		"//other.test/next":           "",
	} {
		inBubble(t, target, func(t *testing.T, r *testReader) {
			redirect := func(to string) http.HandlerFunc { return answering(http.StatusFound, nil, "Location", to) }
			n := serve(t, r, redirect(target), redirect("last"), whole(payload, ""))
			f, err := r.Download(t.Context(), "it", "http://user:secret@files.test/f?token=secret", digestOf(payload))
			wantContent(t, f, err, payload)
			wantEqual(t, "credentials", n.headers("Authorization"), basic+"|"+want+"|"+want)
			wantEqual(t, "referers", n.headers("Referer"), "||")
			wantEqual(t, "the query", n.requests[1].URL.RawQuery, "")
		})
	}
}

func TestAnotherSchemeIsAnotherServer(t *testing.T) {
	signed := func(address string) *http.Request {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, address, nil)
		fixtures.Check(t, err)
		request.SetBasicAuth("user", "secret")
		return request
	}
	next := signed("http://files.test:8443/")
	next.Response = &http.Response{Request: signed("https://files.test:8443/")}
	next, err := withoutSecrets(next)
	fixtures.Check(t, err)
	wantEqual(t, "credentials", next.Header.Get("Authorization"), "")
}

func TestRedirectMayHaveSpaces(t *testing.T) {
	inBubble(t, "path and query", func(t *testing.T, r *testReader) {
		n := serve(t, r, answering(http.StatusFound, nil, "Location", "/a b?name=c d"), whole(payload, ""))
		f, err := r.Download(t.Context(), "it", payloadURL, digestOf(payload))
		wantContent(t, f, err, payload)
		wantEqual(t, "address", n.requests[1].RequestURI, "/a%20b?name=c%20d")
	})
}

func TestMessagesHoldNoSecret(t *testing.T) {
	for location, want := range map[string]string{
		"/%zz?token=secret":             "malformed URL",
		"/again?token=secret":           "more than 10 times",
		"ftp://u:secret@a.test/?secret": "unsupported protocol",
	} {
		inBubble(t, want, func(t *testing.T, r *testReader) {
			serve(t, r, answering(http.StatusFound, nil, "Location", location))
			_, err := r.Download(t.Context(), "it", payloadURL+"?token=secret", digestOf(payload))
			fixtures.WantError(t, err, want)
			if said := fmt.Sprint(err, r.warnings); strings.Contains(said, "secret") {
				t.Errorf("a secret shows in %s", said)
			}
		})
	}
}

func TestFetchAsksWhetherItsCopyIsStillGood(t *testing.T) {
	const date = "Mon, 01 Jan 2024 12:00:00 GMT"
	newer := []byte("newer")
	inBubble(t, "versions", func(t *testing.T, r *testReader) {
		first := whole(payload, `"1"`)
		n := serve(t, r, first, first, answering(http.StatusOK, newer, "Last-Modified", date), answering(http.StatusNotModified, nil))
		for _, want := range [][]byte{payload, payload, newer, newer} {
			f, err := r.Fetch(t.Context(), "it", payloadURL, FetchOptions{})
			wantContent(t, f, err, want)
		}
		r.Offline = true
		f, err := r.Fetch(t.Context(), "it", payloadURL, FetchOptions{})
		wantContent(t, f, err, newer)
		wantEqual(t, "tags", n.headers("If-None-Match"), `|"1"|"1"|`)
		wantEqual(t, "dates", n.headers("If-Modified-Since"), "|||"+date)
		_, err = r.Fetch(t.Context(), "it", payloadURL+"2", FetchOptions{})
		fixtures.WantError(t, err, "--offline")
	})
	inBubble(t, "a part of a file of no known size is not taken for its end", func(t *testing.T, r *testReader) {
		part := answering(http.StatusPartialContent, payload[2:4], "Content-Range", "bytes 2-3/*")
		serve(t, r, breaking(2, whole(payload, `"1"`)), part, whole(payload, `"1"`))
		f, err := r.Fetch(t.Context(), "it", payloadURL, FetchOptions{})
		wantContent(t, f, err, payload)
	})
	inBubble(t, "parts of no known version are not joined", func(t *testing.T, r *testReader) {
		r.Cache = nil
		serve(t, r, breaking(2, whole(payload, "")), whole(newer, ""))
		f, err := r.Fetch(t.Context(), "it", payloadURL, FetchOptions{})
		wantContent(t, f, err, newer)
	})
}

func TestFetchTellsAMissingFileFromOtherErrors(t *testing.T) {
	inBubble(t, "errors", func(t *testing.T, r *testReader) {
		unframed := answering(http.StatusOK, payload, "Transfer-Encoding", "chunked")
		serve(t, r, whole(payload, ""), unframed, answering(http.StatusForbidden, nil), http.NotFound)
		for _, want := range []string{"over the limit", "over the limit", "403", "404"} {
			_, err := r.Fetch(t.Context(), "it", payloadURL, FetchOptions{Limit: 999})
			fixtures.WantError(t, err, want)
			wantEqual(t, want+" is ErrNotFound", errors.Is(err, ErrNotFound), want == "404")
		}
		r.Offline = true
		_, err := r.Fetch(t.Context(), "it", payloadURL, FetchOptions{})
		wantEqual(t, "ErrNotFound offline", errors.Is(err, ErrNotFound), true)
	})
}

func TestProxyAndCredentials(t *testing.T) {
	inBubble(t, "both", func(t *testing.T, r *testReader) {
		n := serve(t, r, whole(payload, ""))
		access := Access{Proxy: &url.URL{Scheme: "http", Host: "proxy.test:3128"}, User: "user", Password: "secret"}
		f, err := r.Fetch(t.Context(), "it", payloadURL, FetchOptions{Access: access})
		wantContent(t, f, err, payload)
		wantEqual(t, "the peer", n.dialed[0], "proxy.test:3128")
		wantEqual(t, "the target", n.requests[0].RequestURI, payloadURL)
		wantEqual(t, "credentials", n.headers("Authorization"), "Basic dXNlcjpzZWNyZXQ=")
	})
}

func TestDownloadsRunAtOnce(t *testing.T) {
	inBubble(t, "each file once", func(t *testing.T, r *testReader) {
		n := serve(t, r, func(w http.ResponseWriter, r *http.Request) { _, _ = fmt.Fprint(w, r.URL.Path) })
		var group sync.WaitGroup
		for i := range 16 {
			group.Go(func() {
				path := fmt.Sprint("/", i%4)
				_, err := r.Download(t.Context(), path, "http://files.test"+path, digestOf([]byte(path)))
				wantEqual(t, "the error", err, nil)
			})
		}
		group.Wait()
		wantEqual(t, "requests", len(n.requests), 4)
	})
}
