package builder_test

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/builder"
	"github.com/bootproof/bootproof/fixtures"
)

// essentialDpkg returns a package with this host's dpkg and all that it needs to install others.
func essentialDpkg(t *testing.T) fixtures.Deb {
	t.Helper()
	deb := fixtures.Deb{Name: "dpkg", Fields: "Essential: yes", Links: map[string]string{}}
	deb.Files = map[string]string{"bin/busybox": fixtures.ReadFile(t, "/bin/busybox"), "etc/passwd": "root:x:0:0::/root:/bin/sh\n"}
	for _, program := range []string{"/usr/bin/dpkg", "/usr/bin/dpkg-deb", "/usr/bin/dpkg-split", "/usr/bin/tar"} {
		libraries := regexp.MustCompile(`/\S+`).FindAllString(fixtures.Judge(t, "ldd", program), -1)
		for _, name := range append(libraries, program) {
			deb.Files[name[1:]] = fixtures.ReadFile(t, name)
		}
	}
	for _, applet := range strings.Fields("sh rm diff ldconfig start-stop-daemon mkdir chown date cat") {
		deb.Links["bin/"+applet] = "busybox"
	}
	return deb
}

const serverScript = `#!/bin/sh -e
cat /etc/prepared >/etc/configured
chown 33:44 /etc/configured
/usr/sbin/policy-rc.d server start || echo "refused with $?" >/etc/started
mkdir -p /etc/ssh /var/log /run
for name in /etc/ssh/ssh_host_ed25519_key /etc/machine-id /var/log/alternatives.log /run/server.pid; do
	cat /proc/sys/kernel/random/uuid >$name
done
`

func newDistribution(t *testing.T) *fixtures.Repository {
	t.Helper()
	return fixtures.NewRepository(t, essentialDpkg(t),
		fixtures.Deb{Name: "apt", Files: map[string]string{"etc/apt/apt.conf": "", "var/lib/apt/keep": ""}},
		fixtures.Deb{Name: "prepare", Files: map[string]string{"DEBIAN/postinst": "#!/bin/sh\necho prepared >/etc/prepared\n"}},
		fixtures.Deb{Name: "a-server", Fields: "Pre-Depends: prepare", Files: map[string]string{
			"DEBIAN/preinst": "#!/bin/sh\ntest -f /etc/prepared\n", "DEBIAN/postinst": serverScript,
			"DEBIAN/conffiles": "/etc/server.conf\n", "etc/server.conf": "the package's", "usr/share/doc/server/README": "text",
		}},
		fixtures.Deb{Name: "broken", Files: map[string]string{"DEBIAN/postinst": "#!/bin/sh\necho cannot go on; exit 3\n"}},
	)
}

func TestPackagesAreInstalledAndConfigured(t *testing.T) {
	t.Parallel()
	repository := newDistribution(t)
	p := newSandboxProject(t, nil)
	p.opts.NoCache, p.opts.SBOM = false, true
	local := fixtures.BuildDeb(t, p.dir, fixtures.Deb{Name: "local", Fields: "Depends: a-server", Files: map[string]string{"opt/app": "app"}})
	spec := func(last string) string {
		return repository.Block("r") + inFormat("erofs", fmt.Sprintf(`file "/etc/server.conf" { content = "ours" }
			file "/unique" { content = %q }
			install {;from = [repository.r];packages = ["a-server"];exclude = ["/usr/share/doc"];}
			install {;from = [repository.r];packages = [%q];}
			file "/last" { content = %q }`, t.Name()+p.dir, local, last))
	}
	p.build(spec("1"))

	for name, want := range map[string]string{
		"etc/configured": "prepared\n", "etc/started": "refused with 101\n", "etc/server.conf": "ours", "etc/machine-id": "", "opt/app": "app",
		"var/lib/apt/extended_states": "Package: prepare\nAuto-Installed: 1\n\n",
	} {
		if got := p.text(name); got != want {
			t.Errorf("%s has %q, want %q", name, got, want)
		}
	}
	if n, _ := p.built().Lookup("etc/configured"); n.UID != 33 || n.GID != 44 {
		t.Errorf("the owner is %d:%d", n.UID, n.GID)
	}
	p.wantMissing("etc/ssh/ssh_host_ed25519_key", "usr/share/doc", "usr/sbin/policy-rc.d", "var/log/alternatives.log", "run/server.pid", ".packages")
	fixtures.WantText(t, p.text("etc/systemd/system/multi-user.target.wants/first-boot-ssh-keys.service"), "ssh-keygen -A")
	fixtures.WantText(t, p.text("etc/apt/sources.list.d/r.sources"), "URIs: "+repository.URL, "Signed-By: /etc/apt/keyrings/r.gpg")
	fixtures.WantText(t, fixtures.ReadFile(t, p.path("out/sbom.spdx.json")), "/a-server@1", "/prepare@1", "/local@1")
	fixtures.WantText(t, fixtures.ReadFile(t, p.path("bootproof.lock")), "a-server")

	fixtures.Check(t, os.Mkdir(p.path("db"), 0o755))
	p.write("db/status", p.text("var/lib/dpkg/status"))
	installed := p.sh(`dpkg-query --admindir db -W -f '${Package} ${db:Status-Abbrev}'`)
	if want := "a-server ii apt ii dpkg ii local ii prepare ii "; installed != want {
		t.Errorf("dpkg has %q, want %q", installed, want)
	}

	repository.Requests()
	p.build(spec("2"))
	if steps, asked := strings.Join(p.steps, "\n"), repository.Requests(); strings.Contains(steps, "installing") || asked != nil {
		t.Errorf("after an edit of the last step, the build asked for %q and did:\n%s", asked, steps)
	}
	if differences := p.verify(spec("2")); differences != nil || !strings.Contains(strings.Join(p.steps, "\n"), "installing 4 packages") {
		t.Errorf("a second build did %q and differs in %q", p.steps, differences)
	}

	if fixtures.Long() {
		p.opts.Sandbox = builder.SandboxGuest
		if differences := p.verify(spec("2")); differences != nil {
			t.Errorf("a guest's tree differs in %q", differences)
		}
	}

	err := p.try(repository.Block("r") + inFormat("erofs", `install {;from = [repository.r];packages = ["broken"];}`))
	fixtures.WantError(t, err, "s.hcl:7: install: dpkg: exit code 1", "cannot go on", "error processing package broken")
}

func (p *project) verify(text string) []string {
	p.Helper()
	spec := p.load(text)
	p.steps = nil
	differences, err := builder.Verify(p.Context(), spec, spec.Artifacts, p.opts)
	fixtures.Check(p, err)
	return differences
}

func TestVerifyNamesTheFileThatDiffers(t *testing.T) {
	t.Parallel()
	p := newSandboxProject(t, nil)
	p.opts.NoCache = false
	spec := inFormat("ext4", busybox+`run { exec = "cat /proc/sys/kernel/random/uuid >/chance # `+uuid.NewString()+`" }`)
	p.build(spec)
	before := p.sh("sha256sum out/f.ext4")
	differences := p.verify(spec)
	if len(differences) != 1 || !strings.HasPrefix(differences[0], "f.ext4: /chance: ") {
		t.Errorf("the differences are %q", differences)
	}
	if p.sh("sha256sum out/f.ext4") != before {
		t.Error("the output has changed")
	}
}
