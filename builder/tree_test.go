package builder_test

import (
	"archive/tar"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/fixtures"
)

// capability is cap_net_raw=ep, as Debian's ping has it.
const capability = "\x01\x00\x00\x02\x00\x20\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00"

func richArchive(t *testing.T) string {
	t.Helper()
	ping := file("a", "content")
	ping.Mode, ping.PAXRecords = 0o4755, map[string]string{"SCHILY.xattr.security.capability": capability}
	symlink := link(tar.TypeSymlink, "s", "a")
	symlink.PAXRecords = map[string]string{"SCHILY.xattr.trusted.on": "link"}
	dir := tar.Header{Typeflag: tar.TypeDir, Name: "d", Mode: 0o750, Uid: 1234, Gid: 1234, PAXRecords: map[string]string{"SCHILY.xattr.user.on": "dir"}}
	null := tar.Header{Typeflag: tar.TypeChar, Name: "null", Mode: 0o666, Devmajor: 1, Devminor: 3}
	return archive(t, ping, symlink, member{Header: dir}, member{Header: null}, link(tar.TypeLink, "b", "a"), link(tar.TypeLink, "d/c", "./a"))
}

func TestArchiveKeepsItsMetadata(t *testing.T) {
	p := newProject(t, map[string]string{"in.tar": richArchive(t)})
	p.build(inFormat("ext4", `unpack "/" { from = "in.tar" }`))
	p.sh("e2fsck -fn out/f.ext4")
	for request, want := range map[string]string{
		"stat a": "Mode:  04755", "stat b": "Links: 3", "cat d/c": "content", "stat d": "User:  1234   Group:  1234",
		"stat null": "01:03", "ea_list d": `user.on (3) = "dir"`, "ea_list s": `trusted.on (4) = "link"`,
		"ea_get -V a security.capability": capability,
	} {
		fixtures.WantText(t, p.debugfs(request), want)
	}
}

func TestEveryKindOfArchive(t *testing.T) {
	p := newProject(t, map[string]string{
		"root/data/file":      "content",
		"root/DEBIAN/control": "Package: p\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: none\n",
	})
	p.sh(`truncate -s 8M root/data/sparse; echo end >>root/data/sparse; chmod -R u=rwX,go=rX root
		tar cf plain -C root data; for z in gzip xz zstd; do $z <plain >$z; done
		tar cf gnu-sparse -S -C root data; tar cf pax-sparse -S --format=posix -C root data
		dpkg-deb -Zxz -b root deb-xz; dpkg-deb -Znone -b root deb-none`)
	for _, name := range []string{"plain", "gzip", "xz", "zstd", "gnu-sparse", "pax-sparse", "deb-xz", "deb-none"} {
		for _, p.opts.NoCache = range []bool{true, false} {
			p.build(inFormat("ext4", `unpack "/opt" { from = "`+name+`" }`))
			p.sh("rm -rf back; mkdir back; debugfs -R 'rdump opt/data back' out/f.ext4; diff -r root/data back/data")
		}
		p.sh("head -c $(($(wc -c <" + name + ") / 20)) " + name + " >cut")
		fixtures.WantError(t, p.try(inFormat("ext4", `unpack "/" { from = "cut" }`)), "s.hcl:2", p.path("cut"))
	}
}

func TestISOImage(t *testing.T) {
	p := newProject(t, map[string]string{"root/A long name": "content"})
	p.sh("ln -s /etc root/link; xorriso -outdev in.iso -map root / -chown_r 7 / -- 2>&1")
	p.build(inFormat("ext4", `unpack "/cd" { from = "in.iso" }`))
	fixtures.WantText(t, p.debugfs(`cat "cd/A long name"`)+p.debugfs("stat cd/link"), "content", `dest: "/etc"`, "User:     7")
	p.sh("truncate -s 40000 in.iso")
	fixtures.WantError(t, p.try(inFormat("ext4", `unpack "/" { from = "in.iso" }`)), "in.iso: it is cut short")
}

func TestLimits(t *testing.T) {
	p := newProject(t, map[string]string{"deep.tar": archive(t, file(strings.Repeat("d/", 300)+"f", ""))})
	p.sh("truncate -s 65G huge; tar cSf sparse.tar huge; mkdir -p folder/" + strings.Repeat("d/", 300))
	for step, want := range map[string]string{
		`unpack "/" { from = "deep.tar" }`:   "over the limit of 256 nested folders",
		`unpack "/" { from = "sparse.tar" }`: "sparse.tar: its sparse members are over the limit of 64 GiB",
		`copy "/" { from = "folder" }`:       "256 nested folders",
	} {
		fixtures.WantError(t, p.try(inFormat("ext4", step)), want)
	}
}

func TestBadArchives(t *testing.T) {
	whole := archive(t, file("a", "1"), file("b", "2"))
	for content, want := range map[string]string{
		archive(t, link(tar.TypeLink, "b", "missing")):          "hard link /opt/b: /opt/missing is not in the tree",
		archive(t, link(tar.TypeLink, "b", "../../etc/passwd")): `has ".." in its name`,
		archive(t, file("../escape", "")):                       `has ".." in its name`,
		whole[:1024]:                                            "is cut short",
		strings.Repeat("not a tar archive\n", 100):              "is damaged, or is not a",
		"PK\x03\x04 and so on":                                  "it is a zip archive",
		"070701 and so on":                                      "it is a cpio archive",
		"":                                                      "is cut short",
	} {
		err := newProject(t, map[string]string{"in.tar": content}).try(inFormat("ext4", `unpack "/opt" { from = "in.tar" }`))
		fixtures.WantError(t, err, "in.tar", want)
	}
}

func TestLinksInAnArchiveStayInTheTree(t *testing.T) {
	p := newProject(t, map[string]string{"host/secret": "of the host"})
	p.write("write.tar", archive(t, link(tar.TypeSymlink, "out", p.path("host")), file("out/planted", "x")))
	p.build(inFormat("ext4", `unpack "/" { from = "write.tar" }`))
	if _, err := os.Stat(p.path("host/planted")); err == nil {
		t.Error("an archive wrote to the host")
	}
	fixtures.WantText(t, p.debugfs("cat "+p.path("host/planted")), "x")

	p.write("read.tar", archive(t, link(tar.TypeSymlink, "out", p.path("host")), link(tar.TypeLink, "stolen", "out/secret")))
	fixtures.WantError(t, p.try(inFormat("ext4", `unpack "/" { from = "read.tar" }`)), "is not in the tree")
}

func TestCopyTakesHostMetadataOnlyOnRequest(t *testing.T) {
	p := newProject(t, map[string]string{"in/private": ""})
	fixtures.Check(t, unix.Setxattr(p.path("in/private"), "user.stray", []byte("x"), 0))
	p.sh("chmod 600 in/private; ln in/private in/twin; [ $(id -u) != 0 ] || chown 4321:4321 in/private")

	p.build(inFormat("ext4", `copy "/" { from = "in" }`))
	stat := p.debugfs("stat private")
	fixtures.WantText(t, stat, "Mode:  0644", "User:     0   Group:     0", "Links: 2")
	fixtures.WantText(t, p.warnings, "become readable by all")
	if strings.Contains(stat, "stray") {
		t.Errorf("a host xattr came in:\n%s", stat)
	}

	p.build(inFormat("ext4", `copy "/" {;from = "in";keep = ["modes", "xattrs"];owner = "7:8";}`))
	fixtures.WantText(t, p.debugfs("stat private"), "Mode:  0600", "User:     7   Group:     8", "user.stray")
}

func TestLaterStepsWin(t *testing.T) {
	p := newProject(t, map[string]string{"in.tar": archive(t, link(tar.TypeSymlink, "lib", "usr/lib"), file("usr/lib/a", "old"), file("doc/x", ""))})
	p.build(inFormat("ext4", `unpack "/" { from = "in.tar" };file "/lib/a" { content = "new" };remove "/doc" {};directory "/usr" { mode = "0700" }`))
	fixtures.WantText(t, p.debugfs("cat usr/lib/a")+p.debugfs("stat usr"), "new", "Mode:  0700")
	if listing := p.debugfs("ls -p /"); strings.Contains(listing, "/doc/") {
		t.Errorf("a removed folder is there:\n%s", listing)
	}
	fixtures.WantError(t, p.try(inFormat("ext4", `remove "/typo" {}`)), `s.hcl:2: remove "/typo"`, "is not in the tree")
}
