package builder_test

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/google/go-containerregistry/pkg/name"
	"github.com/google/go-containerregistry/pkg/registry"
	"github.com/google/go-containerregistry/pkg/v1/remote"

	"github.com/bootproof/bootproof/fixtures"
)

// pacmanRepository has one package, whose script runs when it is installed.
var pacmanRepository = map[string]string{
	"package/.PKGINFO":     "pkgname = hello\npkgver = 1-1\narch = any\n",
	"package/.INSTALL":     "post_install() { echo configured >/opt/configured; }\n",
	"package/opt/greeting": "hello",
	"db/hello-1-1/desc":    "%FILENAME%\nhello-1-1-any.pkg.tar\n\n%NAME%\nhello\n\n%VERSION%\n1-1\n\n%ARCH%\nany\n",
}

// pacmanLayer returns an archive of a root with this host's pacman, set up for a repository.
func (p *project) pacmanLayer(repository string) string {
	p.Helper()
	p.write("pacman.conf", "[options]\nSigLevel = Never\nDBPath = /db\nCacheDir = /tmp\nLogFile = /dev/null\n[local-mirror]\nServer = "+repository+"\n")
	p.build(inFormat("erofs", busybox+`program "/bin/pacman" { from = "/usr/bin/pacman" }
		program "/usr/bin/sh" { from = "/bin/sh" }
		symlink "/usr/bin/bash" { target = "sh" }
		symlink "/bin/bash" { target = "/usr/bin/sh" }
		copy "/etc/pacman.conf" { from = "pacman.conf" }
		directory "/db" {}`))
	return p.sh("mkdir root; fsck.erofs --extract=root out/f.erofs >/dev/null; tar c -C root .")
}

func TestPacmanInAContainerImageInstallsFromLoopback(t *testing.T) {
	t.Parallel()
	p := newSandboxProject(t, pacmanRepository)
	p.sh("mkdir served; tar cf served/hello-1-1-any.pkg.tar -C package .PKGINFO .INSTALL opt; tar czf served/local-mirror.db -C db hello-1-1")
	mirror := httptest.NewServer(http.FileServer(http.Dir(p.path("served"))))
	defer mirror.Close()
	images := httptest.NewServer(registry.New(registry.Logger(log.New(io.Discard, "", 0))))
	defer images.Close()
	tag, err := name.NewTag(images.Listener.Addr().String() + "/base:latest")
	fixtures.Check(t, err)
	fixtures.Check(t, remote.Write(tag, containerImage(t, "amd64", p.pacmanLayer(mirror.URL))))
	spec := func(network bool) string {
		return inFormat("erofs", fmt.Sprintf(`unpack "/" { from = %q };run {;exec = "pacman -Sy --noconfirm hello";network = %t;}`, tag, network))
	}

	// The lock keeps the image, wherever its tag moves.
	changes, err := p.tryLock(spec(true), false)
	fixtures.Check(t, err)
	fixtures.WantText(t, changes, "image "+tag.String()+": added sha256:")
	fixtures.Check(t, remote.Write(tag, containerImage(t, "amd64", archive(t, file("moved", "")))))

	p.build(spec(true))
	if got := p.text("opt/greeting") + p.text("opt/configured"); got != "helloconfigured\n" {
		t.Errorf("the package left %q", got)
	}
	fixtures.WantError(t, p.try(spec(false)), "exit code 1", "failed retrieving file")
}
