package builder_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

func TestSBOMIsTheSameWhenAnInstallIsCached(t *testing.T) {
	t.Parallel()
	repository := fixtures.NewRepository(t, essentialDpkg(t))
	p := newSandboxProject(t, nil)
	p.opts.NoCache, p.opts.SBOM = false, true
	fixtures.BuildDeb(t, p.dir, fixtures.Deb{Name: "local"})
	unique := fmt.Sprintf(`file "/unique" { content = %q };`, p.dir)
	spec := repository.Block("r") + inFormat("erofs", unique+installStep(`"./local_1_all.deb"`))

	p.build(spec)
	first := fixtures.ReadFile(t, p.path("out/sbom.spdx.json"))
	fixtures.WantText(t, first, `"local_1_all.deb"`)
	p.build(spec)
	if strings.Contains(strings.Join(p.steps, "\n"), "installing") {
		t.Fatalf("the step was not cached: %q", p.steps)
	}
	if second := fixtures.ReadFile(t, p.path("out/sbom.spdx.json")); second != first {
		t.Errorf("the SBOM was:\n%s\nand from the cache it is:\n%s", first, second)
	}
}

func TestSBOMListsPackagesWhoseDatabaseIsLeftBehind(t *testing.T) {
	var status string
	for _, name := range []string{"config", "library", "tool", "unlisted"} {
		status += "Package: " + name + "\nStatus: install ok installed\nVersion: 1\nArchitecture: amd64\n\n"
	}
	p := newProject(t, map[string]string{
		"root/var/lib/dpkg/status":                  status,
		"root/var/lib/dpkg/info/config.list":        "/.\n/usr\n/etc\n/etc/config\n",
		"root/var/lib/dpkg/info/library:amd64.list": "/.\n/usr\n/usr/lib\n/usr/lib/library\n",
		"root/var/lib/dpkg/info/tool.list":          "/.\n/bin\n/bin/tool\n",
		"root/etc/config":                           "",
		"root/usr/lib/library":                      "",
		"root/usr/bin/tool":                         "",
	})
	p.sh("ln -s usr/bin root/bin; tar -C root -cf root.tar .")
	p.opts.SBOM = true
	const root, all = `tree "root" {;unpack "/" { from = "root.tar" };};`, "config library tool unlisted"
	for steps, want := range map[string]string{
		`copy "/" {;from = tree.root;subpath = "/usr";}`:          "library tool unlisted",
		`copy "/tool" {;from = tree.root;subpath = "/bin/tool";}`: "tool unlisted",
		`unpack "/" {;from = "root.tar";subpath = "/etc";}`:       "config unlisted",
		`copy "/sysroot" { from = tree.root }`:                    all,
		`copy "/" { from = tree.root };remove "/var/lib/dpkg" {}`: all,
	} {
		p.build(root + inFormat("erofs", steps))
		var names []string
		document := fixtures.ReadFile(t, p.path("out/sbom.spdx.json"))
		for _, match := range regexp.MustCompile(`pkg:deb/debian/(\w+)@`).FindAllStringSubmatch(document, -1) {
			names = append(names, match[1])
		}
		if got := strings.Join(names, " "); got != want {
			t.Errorf("%s: the SBOM has %q, want %q", steps, got, want)
		}
	}
}
