package builder_test

import (
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

func digestOf(content string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(content))) }

// serve answers with one handler after another, and then with the last for ever.
func serve(t *testing.T, handlers ...http.HandlerFunc) (url string, requests *atomic.Int64) {
	t.Helper()
	requests = new(atomic.Int64)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		handlers[min(int(requests.Add(1)), len(handlers))-1](w, r)
	}))
	t.Cleanup(server.Close)
	return server.URL, requests
}

func answer(content string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, content) }
}

func downloading(url, content string) string {
	return inFormat("ext4", fmt.Sprintf(`copy "/f" {;from = %q;sha256 = %q;}`, url, digestOf(content)))
}

func TestDownloadIsRetriedAndCached(t *testing.T) {
	t.Parallel()
	url, requests := serve(t,
		func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) },
		func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Length", "100")
			answer("a longer answer that breaks off")(w, r)
		},
		answer("content"))
	p, spec := newProject(t, nil), downloading(url+"/f", "content")
	p.opts.Offline = true
	fixtures.WantError(t, p.try(spec), url+"/f in its cache", "--offline")
	p.opts.Offline = false
	p.build(spec)
	fixtures.WantText(t, p.warnings+p.steps[0], "503", "unexpected EOF; trying again", "downloading "+url)
	p.opts.Offline = true
	p.sh("rm -r out")
	if p.build(spec); p.debugfs("cat f") != "content" || requests.Load() != 3 {
		t.Errorf("got %q after %d requests", p.debugfs("cat f"), requests.Load())
	}
}

func TestBadDownloadIsNeitherRetriedNorKept(t *testing.T) {
	url, requests := serve(t, http.NotFound, answer("other"), answer("content"))
	p := newProject(t, nil)
	spec := downloading(strings.Replace(url, "//", "//user:secret@", 1)+"/f?token=secret", "content")
	for _, want := range []string{"404 Not Found", "has the sha256 " + digestOf("other") + ", and should have " + digestOf("content")} {
		err := p.try(spec)
		if fixtures.WantError(t, err, "s.hcl:2", url+"/f", want); strings.Contains(fmt.Sprint(err, p.steps), "secret") {
			t.Errorf("a secret shows in %v %q", err, p.steps)
		}
	}
	if p.build(spec); requests.Load() != 3 {
		t.Errorf("there were %d requests", requests.Load())
	}
}

func TestEveryInputCanBeAURL(t *testing.T) {
	url, _ := serve(t, answer("content"))
	p := newProject(t, map[string]string{"local": "content"})
	p.build(strings.NewReplacer("URL", `"`+url+`/a.iso"`, "SUM", `"`+digestOf("content")+`"`).Replace(`
		kernel "k" {;image = URL;sha256 = SUM;}
		disk "d" {
		  partition "esp" { type = "esp" }
		  partition "p" {;image = "local";sha256 = SUM;}
		  blob "b" {;from = URL;sha256 = SUM;offset = "32KiB";}
		  boot {;loader_file = URL;sha256 = SUM;entry "e" {;kernel = kernel.k;initrds = [{ url = URL, sha256 = SUM }];};}
		}
		machine "m" {;drive "d" {;image = URL;sha256 = SUM;};}`))
	if got := p.sh("for f in payload/a.iso payload/k.vmlinuz EFI/BOOT/BOOTX64.EFI; do mtype -i out/d.img@@1M ::$f; done; cat out/download-*.iso"); got != strings.Repeat("content", 4) {
		t.Errorf("got %q", got)
	}
	fixtures.WantError(t, p.try(downloading("local", "other")), "local has the sha256")
}
