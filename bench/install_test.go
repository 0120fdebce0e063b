package bench

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

// installed are the packages that both tools install, beside the essential ones and apt.
const installed = "systemd-sysv,udev,dbus,openssh-server,nginx"

// forgetResults leaves downloads and tools in the cache.
const forgetResults = "rm -rf out cache/bootproof/built-* cache/bootproof/spare-*"

// newInstallRace returns a race whose cache has the packages. Its spec takes the content of a last file as a variable.
func newInstallRace(b *testing.B) (r *race, build func(name, preparation, sandbox string)) {
	b.Helper()
	r = newRace(b)
	builds := 0
	build = func(name, preparation, sandbox string) {
		builds++
		packages := `packages=["` + strings.ReplaceAll(installed, ",", `","`) + `"]`
		r.time(name, preparation, "bootproof", "build", "-f", "install", "--sandbox", sandbox, "--var", packages, "--var", fmt.Sprint("last=", builds))
	}
	build("", "", "namespace")
	delete(r.seconds, "")
	r.peak = 0
	return r, build
}

// mmdebstrap has its packages too, and like bootproof takes them from the one suite.
func BenchmarkInstall(b *testing.B) {
	r, build := newInstallRace(b)
	mmdebstrap := func(name string, more ...string) {
		mirror := fixtures.ReadFile(b, r.dir, "mirror")
		args := append([]string{"--quiet", "--variant=apt", "--include=" + installed, "--skip=download/empty", "--skip=essential/unlink"}, more...)
		r.time(name, "rm -f root.tar", "mmdebstrap", append(args, "bookworm", "root.tar", "deb "+strings.TrimSpace(mirror)+" bookworm main")...)
	}
	r.prepare(`mkdir debs; debugfs -R 'cat /etc/apt/sources.list.d/debian.sources' out/root.ext4 | sed -n 's/^URIs: //p' >mirror`)
	mmdebstrap("", "--customize-hook=sync-out /var/cache/apt/archives debs")
	delete(r.seconds, "")
	for b.Loop() {
		mmdebstrap("mmdebstrap", `--setup-hook=mkdir -p "$1/var/cache/apt/archives"`, "--setup-hook=sync-in debs /var/cache/apt/archives")
		build("cold", forgetResults, "namespace")
		build("first-change", "", "namespace")
		build("next-change", "", "namespace")
	}
	r.report([2]string{"cold", "mmdebstrap"}, [2]string{"first-change", "cold"}, [2]string{"next-change", "cold"})
}

func BenchmarkInstallInGuest(b *testing.B) {
	r, build := newInstallRace(b)
	for b.Loop() {
		build("namespace", forgetResults, "namespace")
		build("guest", forgetResults, "guest")
	}
	r.report([2]string{"guest", "namespace"})
}
