package builder_test

import (
	"encoding/xml"
	"fmt"
	"os"
	"strings"
	"testing"

	spdxjson "github.com/spdx/tools-golang/json"
	"github.com/spdx/tools-golang/spdxlib"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/manifest"
)

const exported = `
	tree "t" {;copy "/" { from = "in" };}
	disk "os" {
	  outputs = ["qcow2", "zstd", "iso"]
	  partition "esp" {;type = "esp";size = "40MiB";tree = tree.t;}
	  partition "data" {;format = "ext4";size = "60MiB";tree = tree.t;}
	  partition "root" {;type = "root";format = "ext4";tree = tree.t;flags = ["read-only", "no-auto"];}
	  partition "hashes" { verity = "root" }
	  partition "swap" {;type = "swap";format = "swap";size = "8MiB";}
	}`

func newExported(t *testing.T) *project {
	t.Helper()
	p := newProject(t, map[string]string{"in/dir/a": "a", "in/sparse": "head" + strings.Repeat("\x00", 2<<20) + "tail"})
	p.build(exported)
	return p
}

func TestExportsHoldTheSameDisk(t *testing.T) {
	p := newExported(t)
	p.sh(`qemu-img check out/os.qcow2; qemu-img compare -F raw out/os.qcow2 out/os.img; zstd -dc out/os.img.zst | cmp - out/os.img
		cmp -i 1M out/os.iso out/os.img; cmp -n 32K out/os.iso out/os.img
		bmaptool copy out/os.img.zst copy.img 2>&1 | grep -q 'discovered bmap file'; cmp copy.img out/os.img`)
	fixtures.WantText(t, p.sh("sfdisk -d out/os.iso"), `name="root", attrs="GUID:60,63"`, "type=2C7357ED-", "type=0657FD6D-")
}

func TestBlockMapIsEnoughForAMediumThatWasUsed(t *testing.T) {
	p := newExported(t)
	var m struct {
		Blocks int      `xml:"BlocksCount"`
		Mapped int      `xml:"MappedBlocksCount"`
		Ranges []string `xml:"BlockMap>Range"`
	}
	fixtures.Check(t, xml.Unmarshal([]byte(fixtures.ReadFile(t, p.path("out/os.img.bmap"))), &m))
	image := fixtures.ReadFile(t, p.path("out/os.img"))
	medium := fixtures.Noise(1, len(image))
	for _, r := range m.Ranges {
		var first, last int
		_, err := fmt.Sscanf(r, "%d-%d", &first, &last)
		fixtures.Check(t, err)
		copy(medium[first*4096:], image[first*4096:(last+1)*4096])
	}
	if m.Mapped > m.Blocks/3 {
		t.Errorf("%d of %d blocks are mapped", m.Mapped, m.Blocks)
	}
	built, err := manifest.Read(p.path("out"))
	fixtures.Check(t, err)
	parts := built.Artifacts[0].Partitions
	for _, part := range parts {
		p.write(part.Name, string(medium[part.Offset:][:part.Size]))
	}
	p.write("medium", string(medium))
	p.sh(`sgdisk -v medium | grep -q 'No problems'; fsck.fat -n esp; mtype -i esp ::sparse | cmp - in/sparse
		e2fsck -fn data; debugfs -R 'cat sparse' data | cmp - in/sparse; blkid -p swap | grep -q 'TYPE="swap"'
		veritysetup verify root hashes ` + parts[3].RootHash)
}

func TestBlobs(t *testing.T) {
	p := newProject(t, map[string]string{"code": strings.Repeat("c", 440), "large": strings.Repeat("l", 2<<20)})
	disk := func(body string) string { return `disk "d" {;partition "esp" { type = "esp" };` + body + `;}` }
	blob := func(name, offset string) string {
		return fmt.Sprintf(`blob %q {;from = %[1]q;offset = %q;};`, name, offset)
	}
	p.build(disk(blob("code", "0") + blob("large", "32KiB")))
	fixtures.WantText(t, p.sh("cmp -n 440 code out/d.img; cmp -n 2M -i 0:32K large out/d.img; sgdisk -v out/d.img; sgdisk -i 1 out/d.img"), "No problems", "First sector: 6144")
	for body, want := range map[string]string{
		blob("large", "8KiB"):                        "overlap the partition table, at 440 to 17407",
		blob("large", "1MiB") + blob("code", "2MiB"): `blob "code": its bytes 2097152 to 2097591 overlap blob "large"`,
		blob("code", "40KiB") + `outputs = ["iso"]`:  "where a blob lies",
	} {
		fixtures.WantError(t, p.try(disk(body)), want)
	}
}

func TestChecksumsAndSBOM(t *testing.T) {
	const control = "Package: %s\nVersion: 1:2.0+b1\nArchitecture: amd64\nMaintainer: Team <team@example.com>\nDescription: none\n"
	p := newProject(t, map[string]string{
		"deb/DEBIAN/control": fmt.Sprintf(control, "from-deb"), "root/etc/os-release": "ID=debian\nVERSION_ID=\"12\"\n",
		"root/var/lib/dpkg/status": fmt.Sprintf(control+"Status: install ok installed\n\n"+control+"Status: deinstall ok config-files\n", "libc++", "removed"),
	})
	p.sh("chmod -R u=rwX,go=rX deb; dpkg-deb -b deb p.deb")
	spec := inFormat("erofs", `copy "/" { from = "root" };unpack "/" { from = "p.deb" }`) + `;disk "d" {;partition "p" { image = filesystem.f };}`
	p.opts.Checksums, p.opts.SBOM = true, true
	p.build(spec)
	fixtures.WantText(t, p.sh("cd out; sha256sum -c SHA256SUMS"), "f.erofs: OK", "d.img: OK", "sbom.spdx.json: OK")

	text := fixtures.ReadFile(t, p.path("out/sbom.spdx.json"))
	document, err := spdxjson.Read(strings.NewReader(text))
	fixtures.Check(t, err)
	fixtures.Check(t, spdxlib.ValidateDocument(document))
	names, relations := map[string]string{}, ""
	for _, pkg := range document.Packages {
		names[string(pkg.PackageSPDXIdentifier)] = pkg.PackageName
	}
	for _, r := range document.Relationships {
		relations += fmt.Sprintln(names[string(r.RefA.ElementRefID)], r.Relationship, names[string(r.RefB.ElementRefID)])
	}
	fixtures.WantText(t, relations, "d.img CONTAINS libc++", "d.img CONTAINS from-deb", "d.img GENERATED_FROM p.deb", "f.erofs GENERATED_FROM root/")
	fixtures.WantText(t, text, "pkg:deb/debian/libc%2B%2B@1%3A2.0%2Bb1?arch=amd64", digestOf(fixtures.ReadFile(t, p.path("p.deb"))))
	if strings.Contains(text, "removed") || strings.Contains(text, p.dir) {
		t.Errorf("it has a removed package or a path of the host:\n%s", text)
	}

	// The reports stay while they are true, and go when they are not.
	p.opts.Checksums, p.opts.SBOM = false, false
	p.build(spec)
	p.sh("cd out; sha256sum -c SHA256SUMS")
	p.write("root/new", "")
	p.build(spec)
	if _, err := os.Stat(p.path("out/SHA256SUMS")); err == nil {
		t.Error("checksums of other bytes are left")
	}
}
