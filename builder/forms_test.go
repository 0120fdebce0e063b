package builder_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/specs"
)

// shipped takes the disk's other arguments.
const shipped = `
	tree "t" {;copy "/" { from = "in" };}
	disk "os" {
	  outputs = ["qcow2", "vhd", "vhdx", "vmdk", "xz", "gzip"]
	  partition "root" {;format = "ext4";size = "4MiB";tree = tree.t;}
	  %s
	}`

func newShipped(t *testing.T) *project {
	t.Helper()
	return newProject(t, map[string]string{"in/text": string(fixtures.Prose(1, 400_000))})
}

func (p *project) wantFormsOfTheRawDisk() {
	p.Helper()
	p.sh(`cd out
		for form in qcow2 vhdx vmdk; do qemu-img check os.$form; qemu-img compare -f $form -F raw os.$form os.img; done
		qemu-img compare -f vpc -F raw os.vhd os.img
		xz -t os.img.xz; xz -dc os.img.xz | cmp - os.img
		gzip -t os.img.gz; gzip -dc os.img.gz | cmp - os.img`)
}

func TestFormsFollowTheirDisk(t *testing.T) {
	p := newShipped(t)
	spec := fmt.Sprintf(shipped, "compress = true")
	settle()
	p.build(spec)
	p.wantFormsOfTheRawDisk()
	fixtures.WantText(t, p.sh("qemu-img check --output=json out/os.qcow2"), "compressed-clusters")
	p.sh("bmaptool copy out/os.img.xz copy.img 2>&1 | grep -q 'discovered bmap file'; cmp copy.img out/os.img")

	built, err := manifest.Read(p.path("out"))
	fixtures.Check(t, err)
	var forms []string
	for _, a := range built.Artifacts {
		if a.Of == "os.img" && a.Size == fixtures.Open(t, p.path("out/"+a.File)).Size() {
			forms = append(forms, a.Kind)
		}
	}
	if want := []string{"qcow2", "vhd", "vhdx", "vmdk", "xz", "gzip", "bmap"}; !slices.Equal(forms, want) {
		t.Errorf("the manifest has the forms %q, want %q", forms, want)
	}

	p.build(spec)
	p.wantSteps()
	p.build(fmt.Sprintf(shipped, ""))
	p.wantSteps("writing os.qcow2")
	p.write("in/more", "more")
	p.build(spec)
	p.wantFormsOfTheRawDisk()

	p.opts.Out, p.opts.NoCache = p.path("cold"), true
	p.build(spec)
	p.sh("diff -r out cold")
}

func TestCompressedEROFSAndArchivesHoldTheTree(t *testing.T) {
	p := newShipped(t)
	p.build(`tree "t" {;copy "/" { from = "in" };file "/user-data" {;content = "#cloud-config";xattrs = { "user.a" = "b" };};}
		filesystem "f" {;for_each = ["tar", "cpio"];format = each.key;tree = tree.t;}
		filesystem "seed" {;format = "iso9660";label = "cidata";tree = tree.t;}
		filesystem "packed" {;format = "erofs";compression = "lz4";tree = tree.t;}`)
	p.sh(`printf '#cloud-config' >in/user-data; mkdir tar cpio iso
		tar -xf out/*.tar -C tar; cat out/*.cpio | cpio -i -D cpio; bsdtar -xf out/seed.iso9660 -C iso
		fsck.erofs --extract=erofs out/packed.erofs
		for dir in tar cpio iso erofs; do diff -r in $dir; done
		test $(stat -c %s out/packed.erofs) -lt 300000`)
	fixtures.WantText(t, p.sh("blkid -p out/seed.iso9660"), `LABEL="cidata"`)
	if strings.Count(p.warnings, "\n") != 2 {
		t.Errorf("want warnings from cpio and iso9660, got %q", p.warnings)
	}
	fixtures.WantText(t, p.warnings, "cpio cannot hold xattrs", "iso9660 cannot hold xattrs")
}

func TestExt4TakesItsInodesAndReserve(t *testing.T) {
	p := newProject(t, nil)
	for reserved, blocks := range map[string]string{`5`: "512", `"2.5%"`: "256", `"1MiB"`: "256", `0`: "0"} {
		p.build(`filesystem "f" {;format = "ext4";size = "40MiB";inodes = 20000;reserved = ` + reserved + `;}`)
		dump := strings.Join(strings.Fields(p.sh("e2fsck -fn out/f.ext4; dumpe2fs -h out/f.ext4")), " ")
		fixtures.WantText(t, dump, "Inode count: 20000 ", "Reserved block count: "+blocks+" ")
	}
}

func TestArgumentsThatAFormLacksAreErrors(t *testing.T) {
	filesystem := func(format, rest string) string {
		return fmt.Sprintf(`filesystem "f" {;format = %q;%s;}`, format, rest)
	}
	disk := func(rest string) string { return `disk "d" {;size = "8MiB";` + rest + `;}` }
	p := newProject(t, nil)
	for spec, want := range map[string]string{
		filesystem("fat", "inodes = 100"):             `inodes: applies only with format = "ext4"`,
		filesystem("ext4", "inodes = 0"):              "want a whole number from 1",
		filesystem("ext4", "reserved = 51"):           `want a percentage from "0%" to "50%"`,
		filesystem("ext4", `reserved = "NaN"`):        "want a percentage",
		filesystem("erofs", `compression = "xz"`):     `"xz" is not known`,
		filesystem("tar", `compression = "gzip"`):     `applies only with format = "squashfs" or "erofs"`,
		filesystem("cpio", `label = "a"`):             "a format other than cpio",
		filesystem("iso9660", `free = "1MiB"`):        "a format that can be written to",
		disk(`outputs = ["vmdk"];compress = true`):    `compress: applies only with "qcow2" in outputs`,
		disk(`outputs = ["vhd"];sector_size = 4096`):  "vhd needs a disk with 512-byte sectors",
		disk(`outputs = ["vmdk"];sector_size = 4096`): "vmdk needs a disk with 512-byte sectors",
	} {
		p.write("s.hcl", strings.ReplaceAll(spec, ";", "\n"))
		_, err := specs.Load("s.hcl", specs.Options{Dir: p.dir})
		fixtures.WantError(t, err, want)
	}
}

func TestVHDOfAFinelyAlignedDiskHasWholeMiB(t *testing.T) {
	const spec = `disk "d" {;align = 512;outputs = ["vhd"];partition "p" { size = "100KiB" };%s;}`
	p := newProject(t, nil)
	p.build(fmt.Sprintf(spec, ""))
	p.sh("test $(stat -c %s out/d.vhd) = $((1048576 + 512)); head -c -512 out/d.vhd | cmp - out/d.img")
	if p.warnings != "" {
		t.Errorf("it warns: %s", p.warnings)
	}
	p.build(fmt.Sprintf(spec, `size = "1500KiB"`))
	p.sh("test $(stat -c %s out/d.vhd) = $((2097152 + 512)); qemu-img compare -f vpc -F raw out/d.vhd out/d.img")
	fixtures.WantText(t, p.warnings, "backup GPT", `size = "2MiB"`)
}

// The filesystem's one file ends just before a cluster of the qcow2 does, and its block just after.
func TestBlocksOfAFormDoNotDependOnTheCache(t *testing.T) {
	const spec = `tree "t" {;copy "/" { from = "in" };}
		disk "d" {;align = 512;outputs = ["qcow2", "bmap"];partition "p" {;format = "tar";tree = tree.t;offset = 62976;size = "1MiB";};}`
	p := newProject(t, map[string]string{"in/file": "content"})
	p.build(spec)
	p.opts.Out, p.opts.NoCache = p.path("cold"), true
	p.build(spec)
	p.sh("diff -r out cold")
}

func TestCompressedEROFSIsMadeAgainOnlyWhenItIsRead(t *testing.T) {
	const spec = `tree "t" {;copy "/" { from = "in" };};filesystem "f" {;format = "erofs";compression = "lz4";tree = tree.t;}
		disk "d" {;partition "p" { image = filesystem.f };}`
	p := newShipped(t)
	rebuild := func(change string, steps ...string) {
		t.Helper()
		p.sh(change)
		settle()
		p.build(spec)
		p.wantSteps(steps...)
		p.sh(`rm -rf back; fsck.erofs --extract=back out/f.erofs; diff -r in back
			cmp -i 0:1M -n $(stat -c %s out/f.erofs) out/f.erofs out/d.img`)
	}
	rebuild("true", "compressing filesystem.f", "writing f.erofs", "writing d.img")
	rebuild("true")
	rebuild("touch in/text", "compressing filesystem.f")
	rebuild("rm out/f.erofs", "writing f.erofs", "compressing filesystem.f")
	rebuild("printf x | dd of=in/text conv=notrunc", "compressing filesystem.f", "writing f.erofs", "writing d.img")
}
