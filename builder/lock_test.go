package builder_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/builder"
	"github.com/bootproof/bootproof/fixtures"
)

func (p *project) tryLock(text string, update bool) (string, error) {
	p.Helper()
	changes, err := builder.Lock(p.Context(), p.load(text), builder.LockOptions{Options: p.opts, Update: update})
	return strings.Join(changes, "\n"), err
}

func (p *project) wantLockChanges(text string, update bool, want ...string) {
	p.Helper()
	got, err := p.tryLock(text, update)
	if err != nil || got != strings.Join(want, "\n") {
		p.Fatalf("got %v, and the changes:\n%s\nwant:\n%s", err, got, strings.Join(want, "\n"))
	}
}

// useApt gives the project a host whose /etc/apt has some files.
func (p *project) useApt(files map[string]string) {
	p.Helper()
	etc := fixtures.WriteFiles(p, files)
	p.write("apt.conf", fmt.Sprintf("Dir %q; Dir::Etc %q; APT::Sandbox::User \"\";\n", p.TempDir(), etc))
	p.opts.Env = append(p.opts.Env, "APT_CONFIG="+p.path("apt.conf"))
}

func installStep(packages string) string {
	return "install {;from = [repository.r];packages = [" + packages + "];};"
}

func TestAChangedSpecChangesOnlyWhatItMust(t *testing.T) {
	r := fixtures.NewRepository(t,
		fixtures.Deb{Name: "base", Fields: "Essential: yes"},
		fixtures.Deb{Name: "lib"},
		fixtures.Deb{Name: "one", Fields: "Depends: lib"},
		fixtures.Deb{Name: "two", Fields: "Depends: lib, base"},
	)
	spec := func(first string) string {
		return r.Block("r") + `tree "a" {;` + installStep(first) + `};` +
			`tree "b" {;copy "/" { from = tree.a };run { exec = "false" };` + installStep(`"two"`) + `}`
	}
	p := newProject(t, nil)
	p.wantLockChanges(spec(`"one"`), false, "install tree.a: added (packages: 3)", "install tree.b: added (packages: 1)")

	r.Add(
		fixtures.Deb{Name: "base", Version: "2", Fields: "Essential: yes"},
		fixtures.Deb{Name: "lib", Version: "2"},
		fixtures.Deb{Name: "new", Fields: "Depends: lib (>= 2)"},
	)
	r.Requests()
	p.wantLockChanges(spec(`"one"`), false)
	if requests := r.Requests(); requests != nil {
		t.Errorf("a lock that is up to date asked for %s", requests)
	}
	p.wantLockChanges(spec(`"one", "new"`), false, "install tree.a: lib 1 -> 2", "install tree.a: added new 1")

	before := fixtures.ReadFile(t, p.path("bootproof.lock"))
	_, err := p.tryLock(spec(`"one", "nwe"`), true)
	fixtures.WantError(t, err, "s.hcl:", `did you mean "new"?`)
	if fixtures.ReadFile(t, p.path("bootproof.lock")) != before {
		t.Error("a failure changed the lock")
	}
	p.wantLockChanges(spec(`"one", "new"`), true, "install tree.a: base 1 -> 2")
	p.wantLockChanges(r.Block("r"), false, "install tree.a: removed", "install tree.b: removed")
}

func TestALockKnowsThePackagesOfAnUnpackedRoot(t *testing.T) {
	r := fixtures.NewRepository(t,
		fixtures.Deb{Name: "base", Fields: "Essential: yes"},
		fixtures.Deb{Name: "one", Fields: "Depends: lib"},
	)
	p := newProject(t, map[string]string{
		"root/var/lib/dpkg/status": "Package: lib\nStatus: install ok installed\nVersion: 1\nArchitecture: all\n",
	})
	p.sh("tar -C root -cf root.tar .")
	p.wantLockChanges(r.Block("r")+`tree "a" {;unpack "/" { from = "root.tar" };`+installStep(`"one"`)+`}`, false,
		"install tree.a: added (packages: 1)")
}

func toolVersion(version string) fixtures.Deb {
	return fixtures.Deb{Name: "tool", Version: version, Fields: "Depends: missing", Files: map[string]string{"version": "v" + version}}
}

func TestAnUnpackedPackageIsLocked(t *testing.T) {
	for _, origin := range []string{"repository", "host"} {
		r := fixtures.NewRepository(t, toolVersion("1"))
		p := newProject(t, nil)
		spec := inFormat("ext4", `unpack "/" { package = "tool" }`)
		if origin == "repository" {
			p.useApt(nil)
			spec += ";image { repository = repository.r };" + r.Block("r")
		} else {
			keyring := filepath.Join(fixtures.WriteFiles(t, map[string]string{"k.gpg": fixtures.ReadFile(t, r.Signer.Keyring)}), "k.gpg")
			p.useApt(map[string]string{"sources.list": fmt.Sprintf("deb [signed-by=%s] %s stable main\n", keyring, r.URL)})
		}
		wantVersion := func(want string) {
			t.Helper()
			p.build(spec)
			fixtures.WantText(t, p.debugfs("cat /version"), want)
		}
		wantVersion("v1")
		if _, err := os.Stat(p.path("bootproof.lock")); err == nil {
			t.Error("a build that installs nothing started a lock")
		}
		p.opts.Locked = true
		fixtures.WantError(t, p.try(spec), "bootproof.lock is missing")
		p.wantLockChanges(spec, false, "package tool: added tool 1")

		r.Add(toolVersion("2"))
		p.opts.Env = append(p.opts.Env, "XDG_CACHE_HOME="+t.TempDir())
		wantVersion("v1")
		r.Remove("tool", "1")
		r.Requests()
		wantVersion("v1")
		if requests := r.Requests(); requests != nil {
			t.Errorf("from the %s, a locked build with a cache asked for %s", origin, requests)
		}
		p.opts.Env = append(p.opts.Env, "XDG_CACHE_HOME="+t.TempDir())
		fixtures.WantError(t, p.try(spec), "tool 1 is no longer in", "bootproof lock --update")
		p.wantLockChanges(spec, true, "package tool: tool 1 -> 2")
		wantVersion("v2")
	}
}

const diskWithLoader = `disk "d" {;partition "esp" { type = "esp" };boot {};};`

func TestTheLoaderIsLocked(t *testing.T) {
	loader := map[string]string{"usr/lib/systemd/boot/efi/systemd-bootx64.efi": fixtures.ReadFile(t, fixtures.Stub(t))}
	r := fixtures.NewRepository(t, fixtures.Deb{Name: "systemd-boot-efi", Version: "7", Files: loader})
	p := newProject(t, nil)
	p.useApt(nil)
	changes, err := p.tryLock(diskWithLoader, false)
	fixtures.Check(t, err)
	fixtures.WantText(t, changes, "host-file systemd-bootx64.efi: added")
	p.opts.Locked = true
	p.build(diskWithLoader)

	digest := regexp.MustCompile(`[0-9a-f]{64}`)
	p.write("bootproof.lock", digest.ReplaceAllString(fixtures.ReadFile(t, p.path("bootproof.lock")), strings.Repeat("0", 64)))
	fixtures.WantError(t, p.try(diskWithLoader), "pins the systemd-bootx64.efi of another host", "lock --update")

	spec := diskWithLoader + "image { repository = repository.r };" + r.Block("r")
	p.wantLockChanges(spec, false, "host-file systemd-bootx64.efi: removed", "package systemd-boot-efi: added systemd-boot-efi 7")
	p.build(spec)
	p.sh("mcopy -i out/d.img@@1M ::EFI/BOOT/BOOTX64.EFI loader.efi; cmp loader.efi " + fixtures.Stub(t))
}

func TestTheHostsMirrorIsReachedAsAptWould(t *testing.T) {
	r := fixtures.NewRepository(t, toolVersion("1"))
	target, err := url.Parse(r.URL)
	fixtures.Check(t, err)
	// The mirror's address leads to nothing but through this proxy.
	forward := httputil.NewSingleHostReverseProxy(target)
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if _, password, _ := request.BasicAuth(); password != "s3cret" || request.Host != "mirror.invalid" {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		forward.ServeHTTP(w, request)
	}))
	defer proxy.Close()
	etc := map[string]string{
		"sources.list":        "deb http://mirror.invalid old main\n",
		"trusted.gpg.d/a.gpg": fixtures.ReadFile(t, r.Signer.Keyring),
		"apt.conf.d/proxy":    fmt.Sprintf("Acquire::http::Proxy %q;", proxy.URL),
		"auth.conf":           "machine http://mirror.invalid login me password wrong-s3cret\n",
	}
	spec := `repository "r" { suite = "stable" };tree "a" {;` + installStep(`"tool"`) + `}`
	p := newProject(t, nil)

	p.useApt(nil)
	_, err = p.tryLock(spec, false)
	fixtures.WantError(t, err, `repository "r"`, "add url =")

	p.useApt(etc)
	_, err = p.tryLock(spec, false)
	fixtures.WantError(t, err, "401")
	if strings.Contains(err.Error(), "s3cret") {
		t.Errorf("the password is in: %v", err)
	}

	etc["auth.conf"] = strings.Replace(etc["auth.conf"], "wrong-", "", 1)
	p.useApt(etc)
	p.opts.Env = append(p.opts.Env, "XDG_CACHE_HOME="+p.path("cache"))
	r.Add(fixtures.Deb{Name: "missing"})
	p.wantLockChanges(spec, false, "install tree.a: added (packages: 2)")
	if found := p.sh("grep -rlE 's3cret|mirror.invalid' bootproof.lock cache || test $? = 1"); found != "" {
		t.Errorf("the mirror or its password is in %s", found)
	}
}
