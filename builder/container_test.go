package builder_test

import (
	"archive/tar"
	"encoding/base64"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/google/go-containerregistry/pkg/authn"
	"github.com/google/go-containerregistry/pkg/name"
	"github.com/google/go-containerregistry/pkg/registry"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/layout"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/remote"
	"github.com/google/go-containerregistry/pkg/v1/tarball"

	"github.com/bootproof/bootproof/fixtures"
)

func containerImage(t *testing.T, architecture string, layers ...string) v1.Image {
	t.Helper()
	image, err := mutate.ConfigFile(empty.Image, &v1.ConfigFile{OS: "linux", Architecture: architecture})
	fixtures.Check(t, err)
	for _, content := range layers {
		layer, err := tarball.LayerFromOpener(func() (io.ReadCloser, error) { return io.NopCloser(strings.NewReader(content)), nil })
		fixtures.Check(t, err)
		image, err = mutate.AppendLayers(image, layer)
		fixtures.Check(t, err)
	}
	return image
}

func layered(t *testing.T) v1.Image {
	t.Helper()
	return containerImage(t, "amd64",
		archive(t, file("gone", ""), file("opaque/old", ""), file("was-dir/x", ""), file("a", "first"), link(tar.TypeLink, "b", "a"), link(tar.TypeSymlink, "was-link", "opaque")),
		archive(t, file("opaque/new", ""), file("opaque/.wh..wh..opq", ""), file(".wh.gone", ""), file(".wh.mine", ""), file("was-dir", "file"),
			link(tar.TypeDir, "was-link", ""), file("a", "second"), link(tar.TypeLink, "c", "b")))
}

func multiPlatform(t *testing.T) v1.ImageIndex {
	t.Helper()
	on := func(architecture string, image v1.Image) mutate.IndexAddendum {
		return mutate.IndexAddendum{Add: image, Descriptor: v1.Descriptor{Platform: &v1.Platform{OS: "linux", Architecture: architecture}}}
	}
	return mutate.AppendManifests(empty.Index, on("arm64", containerImage(t, "arm64", archive(t, file("wrong", "")))), on("amd64", layered(t)))
}

func unpacking(arguments string) string {
	return inFormat("squashfs", `file "/mine" { content = "" };unpack "/" {;`+arguments+`;}`)
}

func (p *project) wantLayered() {
	p.Helper()
	const want = "a f 1 6\nb f 2 5\nc f 2 5\nmine f 1 0\nopaque d\nopaque/new f 1 0\nwas-dir f 1 4\nwas-link d\n"
	got := p.sh(`rm -rf x; unsquashfs -d x out/f.squashfs >/dev/null; find x -mindepth 1 -type d -printf '%P d\n' -o -printf '%P %y %n %s\n' | LC_ALL=C sort`)
	if got != want {
		p.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestSavedContainerImages(t *testing.T) {
	p := newProject(t, nil)
	dir, err := layout.Write(p.path("layout"), empty.Index)
	fixtures.Check(t, err)
	named := func(tag string) layout.Option {
		return layout.WithAnnotations(map[string]string{"org.opencontainers.image.ref.name": tag})
	}
	fixtures.Check(t, dir.AppendIndex(multiPlatform(t), named("v1")))
	fixtures.Check(t, tarball.WriteToFile(p.path("docker.tar"), name.MustParseReference("example/os:v1"), layered(t)))
	p.sh("tar cf oci.tar -C layout . && gzip -k docker.tar")
	for _, from := range []string{"layout", "oci.tar", "docker.tar", "docker.tar.gz"} {
		p.build(unpacking(fmt.Sprintf("from = %q", from)))
		p.wantLayered()
		fixtures.WantError(t, p.try(unpacking(fmt.Sprintf("from = %q;tag = \"v9\"", from))), from, `no image with the tag "v9"`)
	}

	fixtures.Check(t, dir.AppendImage(containerImage(t, "arm64", archive(t)), named("v2")))
	fixtures.WantError(t, p.try(unpacking(`from = "layout"`)), `set tag to one of ["v1" "v2"]`)
	fixtures.WantError(t, p.try(unpacking(`from = "layout";tag = "v2"`)), "it is for arm64")
	p.build(unpacking(`from = "layout";tag = "v1"`))
	p.wantLayered()

	p.sh(`for blob in layout/blobs/sha256/*; do if gzip -t $blob 2>/dev/null; then echo >>$blob; fi; done`)
	fixtures.WantError(t, p.try(unpacking(`from = "layout";tag = "v1"`)), "layout: layer 1: blobs/sha256/", "and should have")
}

func TestRegistry(t *testing.T) {
	var requests atomic.Int64
	handler := registry.New(registry.Logger(log.New(io.Discard, "", 0)))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		if user, password, _ := r.BasicAuth(); user != "user" || password != "secret" {
			w.Header().Set("WWW-Authenticate", `Basic realm="test"`)
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		handler.ServeHTTP(w, r)
	}))
	defer server.Close()
	address, signedIn := server.Listener.Addr().String(), remote.WithAuth(&authn.Basic{Username: "user", Password: "secret"})
	tag, err := name.NewTag(address + "/os:v1")
	fixtures.Check(t, err)
	fixtures.Check(t, remote.WriteIndex(tag, multiPlatform(t), signedIn))
	digest, err := multiPlatform(t).Digest()
	fixtures.Check(t, err)
	byTag, pinned := unpacking(fmt.Sprintf("from = %q", tag)), unpacking(fmt.Sprintf(`from = "docker://%s@%s"`, tag, digest))

	p := newProject(t, map[string]string{"config.json": "{}"})
	t.Setenv("DOCKER_CONFIG", p.dir)
	fixtures.WantError(t, p.try(byTag), tag.String(), "docker login")
	p.write("config.json", fmt.Sprintf(`{"auths": {%q: {"auth": %q}}}`, address, base64.StdEncoding.EncodeToString([]byte("user:secret"))))
	p.opts.Offline = true
	fixtures.WantError(t, p.try(pinned), "without --offline")
	p.opts.Offline = false

	p.build(byTag)
	p.wantLayered()
	fixtures.WantText(t, p.warnings, "a tag can move", digest.String())

	// The tag moves. A digest does not, and needs no registry, and nor does --offline.
	fixtures.Check(t, remote.Write(tag, containerImage(t, "amd64", archive(t, file("moved", ""))), signedIn))
	requests.Store(0)
	p.build(pinned)
	p.wantLayered()
	p.build(unpacking(fmt.Sprintf("from = %q;sha256 = %q", tag, digest.Hex)))
	p.opts.Offline = true
	p.build(byTag)
	p.wantLayered()
	if n := requests.Load(); n != 0 {
		t.Errorf("the registry got %d requests", n)
	}
	p.opts.Offline = false
	p.build(byTag)
	fixtures.WantText(t, p.sh("unsquashfs -l out/f.squashfs"), "moved")
	fixtures.WantError(t, p.try(unpacking(`from = "`+address+`/os:v2"`)), "MANIFEST_UNKNOWN")
}
