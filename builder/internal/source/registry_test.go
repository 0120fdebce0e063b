package source

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"path"
	"strings"
	"sync"
	"testing"
	"time"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/tree"
)

// A testRegistry has one image under the tag v1, and wants a token that it gives to anyone.
type testRegistry struct {
	layout ociLayout
	image  v1.Descriptor
	// before may answer in its place.
	before func(w http.ResponseWriter, r *http.Request) (answered bool)

	mutex sync.Mutex
	log   []string
}

func newRegistry(t *testing.T) *testRegistry {
	for _, variable := range []string{"HOME", "DOCKER_CONFIG", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME", "REGISTRY_AUTH_FILE"} {
		t.Setenv(variable, path.Join(t.TempDir(), "none"))
	}
	l := ociLayout{}
	return &testRegistry{layout: l, image: l.image("amd64", ended(layerOf(t, "a:1")))}
}

func (reg *testRegistry) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	reg.mutex.Lock()
	defer reg.mutex.Unlock()
	kind, _, _ := strings.Cut(strings.TrimPrefix(r.URL.Path[1:], "v2/os/"), "/")
	reg.log = append(reg.log, r.Method+" "+kind)
	_, digest, _ := strings.Cut(r.URL.Path, "sha256:")
	switch {
	case reg.before != nil && reg.before(w, r):
	case r.URL.Path == "/token":
		_, _ = fmt.Fprint(w, `{"token":"secret"}`)
	case r.Header.Get("Authorization") != "Bearer secret":
		answering(http.StatusUnauthorized, nil, "WWW-Authenticate", `Bearer realm="http://`+r.Host+`/token"`)(w, r)
	case digest == "":
		w.Header().Set("Docker-Content-Digest", reg.image.Digest.String())
		reg.sendBlob(reg.image.Digest.Hex)(w, r)
	default:
		reg.sendBlob(digest)(w, r)
	}
}

func (reg *testRegistry) sendBlob(digest string) http.HandlerFunc {
	return whole([]byte(reg.layout["blobs/sha256/"+digest]), "")
}

// requests returns the method and the kind of each since the last call.
func (reg *testRegistry) requests() string {
	reg.mutex.Lock()
	defer reg.mutex.Unlock()
	log := strings.Join(reg.log, ", ")
	reg.log = nil
	return log
}

func (r *testReader) pullImage(t *testing.T, host string) error {
	got := tree.New()
	_, err := r.Pull(t.Context(), got, host+"/os:v1", UnpackOptions{Arch: arch.AMD64})
	if err == nil {
		wantEqual(t, "files", outline(t, got), "a:1")
	}
	return err
}

func listen(t *testing.T, h http.Handler) (host string) {
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func TestRegistryIsAskedSparingly(t *testing.T) {
	const signIn = "GET v2, GET token, HEAD manifests"
	reg := newRegistry(t)
	host := listen(t, reg)
	first, second := newReader(t), newReader(t)
	second.Cache = first.Cache
	fixtures.Check(t, first.pullImage(t, host))
	fixtures.Check(t, first.pullImage(t, host))
	wantEqual(t, "the first build", reg.requests(), signIn+", GET manifests, GET blobs, GET blobs")
	fixtures.Check(t, second.pullImage(t, host))
	wantEqual(t, "the second build", reg.requests(), signIn)
	wantEqual(t, "files with the token", sh(t, first.Cache.Dir, "grep -rl secret . || true"), "")

	reg.before = func(w http.ResponseWriter, r *http.Request) bool {
		if r.Method == http.MethodHead {
			w.WriteHeader(http.StatusMethodNotAllowed)
		}
		return r.Method == http.MethodHead
	}
	fixtures.Check(t, newReader(t).pullImage(t, host))
	wantEqual(t, "without HEAD", reg.requests(), signIn+", GET manifests, GET blobs, GET blobs")
}

func TestRegistryRedirectPassesOnNoSecret(t *testing.T) {
	reg := newRegistry(t)
	store := listen(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		wantEqual(t, "what the store got", r.Header.Get("Authorization")+r.Header.Get("Referer"), "")
		if r.URL.Path == "/refused" {
			http.Error(w, r.URL.String(), http.StatusForbidden)
			return
		}
		reg.sendBlob(r.URL.Query().Get("blob"))(w, r)
	}))
	for target, want := range map[string]string{store + "/good": "", store + "/refused": "403"} {
		reg.before = func(w http.ResponseWriter, r *http.Request) bool {
			_, digest, isBlob := strings.Cut(r.URL.Path, "blobs/sha256:")
			if isBlob {
				http.Redirect(w, r, "http://"+target+"?signature=secret&blob="+digest, http.StatusTemporaryRedirect)
			}
			return isBlob
		}
		err := newReader(t).pullImage(t, listen(t, reg))
		wantEqual(t, "success", err == nil, want == "")
		if said := fmt.Sprint(err); !strings.Contains(said, want) || strings.Contains(said, "secret") {
			t.Errorf("got %s", said)
		}
	}
}

func TestPrivateAddressesAreKnownInAnySpelling(t *testing.T) {
	for host, want := range map[string]bool{
		"127.0.0.1": true, "10.0.0.1": true, "::1": true, "::ffff:10.0.0.1": true, "fe80::1": true,
		"0.0.0.0": true, "0x7f.1": true, "2130706433": true,
		"192.0.2.1": false, "1.cdn.test": false,
	} {
		wantEqual(t, host, isPrivateAddress(host), want)
	}
}

func TestRegistryIsWaitedForAndLayersResume(t *testing.T) {
	reg := newRegistry(t)
	refused := map[string]bool{}
	reg.before = func(w http.ResponseWriter, r *http.Request) bool {
		_, digest, isBlob := strings.Cut(r.URL.Path, "blobs/sha256:")
		first := !refused[r.URL.Path]
		refused[r.URL.Path] = true
		if first {
			answering(http.StatusTooManyRequests, nil, "Retry-After", "100")(w, r)
		} else if isBlob {
			breaking(1000, reg.sendBlob(digest))(w, r)
		}
		return first || isBlob
	}
	inBubble(t, "each request is put off once", func(t *testing.T, r *testReader) {
		n := serve(t, r, reg.ServeHTTP)
		start := time.Now()
		fixtures.Check(t, r.pullImage(t, "localhost:5000"))
		wantEqual(t, "the wait", time.Since(start).Truncate(100*time.Second), 600*time.Second)
		fixtures.WantText(t, n.headers("Range"), "bytes=1000-|bytes=2000-")
	})
}
