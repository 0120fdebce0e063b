package builder_test

import (
	"strings"
	"testing"

	"github.com/bootproof/bootproof/builder"
	"github.com/bootproof/bootproof/fixtures"
)

// smallDisk returns a spec of out/NAME.img and its qcow2 form.
func smallDisk(name, size string) string {
	return `disk "` + name + `" {;outputs = ["qcow2"];partition "p" { size = "` + size + `" };}`
}

func (p *project) wantNoWarning() {
	p.Helper()
	if p.warnings != "" {
		p.Errorf("the build warned: %s", p.warnings)
	}
}

func TestUsersFileInANewOutputFolderStopsTheBuild(t *testing.T) {
	for _, name := range []string{"manifest.json", "SHA256SUMS", "sbom.spdx.json", "os.img", "os.qcow2"} {
		const mine = `{"format_version": 1, "name": "mine"}`
		p := newProject(t, map[string]string{"out/" + name: mine})
		p.opts.SBOM, p.opts.Checksums = true, true
		fixtures.WantError(t, p.try(smallDisk("os", "1M")), "out/"+name+" is in the way")
		if got := p.sh("ls -A out; cat out/*"); got != name+"\n"+mine {
			t.Errorf("the folder has %q", got)
		}
	}
}

func TestUsersFileAmongOutputsIsSetAside(t *testing.T) {
	for _, name := range []string{"SHA256SUMS", "sbom.spdx.json", "os.img"} {
		p := newProject(t, nil)
		p.opts.SBOM, p.opts.Checksums = true, true
		p.build(smallDisk("os", "1M"))
		p.write("out/"+name, "mine")
		p.build(smallDisk("os", "2M"))
		fixtures.WantText(t, p.warnings, "kept as "+name+".~1~")
		fixtures.WantText(t, p.sh("cd out; sha256sum -c SHA256SUMS; cat *.~1~"), "os.img: OK", "mine")
	}
}

func TestChecksumsThatTheUserExtendedAreNotRemoved(t *testing.T) {
	p := newProject(t, nil)
	p.opts.Checksums = true
	p.build(smallDisk("os", "1M"))
	p.sh("sha256sum s.hcl >>out/SHA256SUMS")
	p.opts.Checksums = false
	p.build(smallDisk("os", "2M"))
	p.sh("grep s.hcl out/SHA256SUMS; test $(grep -c SHA256SUMS out/manifest.json) = 0")
}

func TestSBOMThatTheUserEditedIsKept(t *testing.T) {
	for _, edit := range []string{`s/"filesAnalyzed"/"licenseDeclared": "mine", &/`, `s/NOASSERTION/mine/`} {
		p := newProject(t, nil)
		p.opts.SBOM = true
		p.build(smallDisk("os", "1M"))
		p.build(smallDisk("os", "2M"))
		p.wantNoWarning()
		p.sh("sed -i '" + edit + "' out/sbom.spdx.json")
		p.build(smallDisk("os", "3M"))
		fixtures.WantText(t, p.warnings, "kept as sbom.spdx.json.~1~")
		p.sh("grep mine out/sbom.spdx.json.~1~")

		p.sh("sed -i '" + edit + "' out/sbom.spdx.json")
		p.opts.SBOM = false
		p.build(smallDisk("os", "4M"))
		p.sh("grep mine out/sbom.spdx.json")
	}
}

func TestSpecsThatShareAFolderReplaceTheirOwnOutputs(t *testing.T) {
	p := newProject(t, nil)
	p.opts.NoCache = true
	for _, size := range []string{"1M", "2M"} {
		for _, name := range []string{"a", "b"} {
			p.build(smallDisk(name, size))
			p.wantNoWarning()
		}
	}
	p.sh("truncate -s 60 out/manifest.json; rm out/b.*")
	p.build(smallDisk("a", "3M"))
	p.wantNoWarning()
	if got := p.sh("ls -A out"); got != "a.img\na.qcow2\nmanifest.json\n" {
		t.Errorf("the folder has %q", got)
	}
}

func TestFormIsListedOnlyWhileItsDiskIsUnchanged(t *testing.T) {
	for _, noCache := range []bool{false, true} {
		p := newProject(t, nil)
		p.opts.NoCache, p.opts.SBOM, p.opts.Checksums = noCache, true, true
		p.build(smallDisk("os", "1M"))
		for _, size := range []string{"1M", "2M"} {
			spec := p.load(smallDisk("os", size))
			disk, err := builder.Targets(spec, "os.img")
			fixtures.Check(t, err)
			_, err = builder.Build(t.Context(), spec, disk, p.opts)
			fixtures.Check(t, err)
			reports := p.sh("cd out; cat manifest.json SHA256SUMS sbom.spdx.json")
			if listed := strings.Contains(reports, "os.qcow2"); listed != (size == "1M") {
				t.Errorf("after a build of the disk alone with %s, its form is listed: %t", size, listed)
			}
		}
		p.build(smallDisk("os", "2M"))
		p.wantNoWarning()
	}
}
