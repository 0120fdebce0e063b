package source

import (
	"archive/tar"
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/tree"
)

// sh runs a script in a folder, and returns its output.
func sh(t testing.TB, dir, script string) string {
	t.Helper()
	return fixtures.Judge(t, "sh", "-ec", `umask 022; cd "$0"; `+script, dir)
}

func (r *testReader) unpackBytes(t testing.TB, archive, tag string) (*tree.Tree, error) {
	result := tree.New()
	opts := UnpackOptions{Dest: "/", Arch: arch.AMD64, Tag: tag}
	_, err := r.Unpack(t.Context(), result, File{"in", tree.Bytes(archive)}, opts)
	return result, err
}

func (r *testReader) mustUnpack(t testing.TB, archive string) *tree.Tree {
	t.Helper()
	result, err := r.unpackBytes(t, archive, "")
	fixtures.Check(t, err)
	return result
}

// hostTree returns a folder as the host's kernel describes it, without the labels of a security module.
func (r *testReader) hostTree(t testing.TB, dir string) *tree.Tree {
	t.Helper()
	result := tree.New()
	unlabel := func(n *tree.Node) { delete(n.Xattrs, "security.selinux") }
	opts := CopyOptions{KeepModes: true, KeepOwners: true, KeepXattrs: true, Adjust: unlabel}
	fixtures.Check(t, r.Copy(t.Context(), result, "/", dir, opts))
	return result
}

// outline has each path, with a file's content, a link's target, or the first name of a hard link.
func outline(t testing.TB, tr *tree.Tree) string {
	t.Helper()
	var words []string
	first := map[*tree.Node]string{}
	for name, n := range tr.All() {
		word := name[1:]
		switch {
		case first[n] != "":
			word += "=" + first[n]
		case n.Kind == tree.File:
			data, err := tree.ReadAll(n.Content)
			fixtures.Check(t, err)
			word += ":" + strings.TrimSpace(string(data))
		case n.Kind == tree.Symlink:
			word += ">" + n.Target
		default:
			word += "/"
		}
		if first[n] == "" {
			first[n] = name[1:]
		}
		words = append(words, word)
	}
	return strings.Join(words[1:], " ")
}

// A reach is how much a format of archive holds.
type reach int

const (
	shortNames reach = iota
	longNames
	attributes
)

// randomFolder makes files of every kind that an ordinary user can, some with many holes.
func randomFolder(t *testing.T, seed uint64, holds reach) string {
	random := rand.New(rand.NewPCG(seed, uint64(holds)))
	root := filepath.Join(t.TempDir(), "root")
	fixtures.Check(t, os.Mkdir(root, 0o755))
	dirs, files := []string{root}, []string{}
	for i := range 24 {
		name := fmt.Sprint("f", i)
		if holds >= longNames {
			name += strings.Repeat([]string{"n", " ", "=", "\n", "\xff"}[random.IntN(5)], random.IntN(120))
		}
		path := filepath.Join(dirs[random.IntN(len(dirs))], name)
		switch kind := i % 6; kind {
		case 0:
			fixtures.Check(t, os.Mkdir(path, 0o700|os.FileMode(random.IntN(0o100))))
			dirs = append(dirs, path)
		case 1:
			fixtures.Check(t, os.WriteFile(path, fixtures.Noise(seed, random.IntN(4)*random.IntN(600)), 0o600))
			fixtures.Check(t, unix.Chmod(path, 0o600|uint32(random.IntN(0o10000))))
			files = append(files, path)
		case 2:
			fixtures.Check(t, os.Symlink("../"+name, path))
		case 3:
			fixtures.Check(t, os.Link(files[random.IntN(len(files))], path))
		case 4:
			// bsdtar 3.6 cuts a sparse file's long name short if its path is not UTF-8.
			writeSparse(t, filepath.Join(root, fmt.Sprint(i, strings.Repeat("s", len(name)))), random, i/6*9)
		case 5:
			if holds >= longNames {
				fixtures.Check(t, unix.Mkfifo(path, 0o640))
			}
		}
	}
	if holds == attributes {
		for i, path := range slices.Concat(dirs[1:], files) {
			fixtures.Check(t, unix.Setxattr(path, []string{"user.a", "user.b=c %d"}[i%2], fixtures.Noise(seed, i*7), 0))
		}
		fixtures.Judge(t, "setfacl", "-m", "u:54321:rw,u:root:r,g:root:rwx,g:54320:-,g::r", files[0], dirs[1])
		fixtures.Judge(t, "setfacl", "-m", "u:54321:rwx,m::r", files[1])
		fixtures.Judge(t, "setfacl", "-d", "-m", "g:54321:rx", dirs[2])
		fixtures.Judge(t, "setfacl", "-d", "-m", "o::-", dirs[3])
	}
	return root
}

func writeSparse(t *testing.T, path string, random *rand.Rand, runs int) {
	const stride = 8 << 10
	f, err := os.Create(path)
	fixtures.Check(t, err)
	defer f.Close()
	for i := range runs {
		_, err := f.WriteAt(fixtures.Noise(random.Uint64(), 1+random.IntN(900)), int64(i+runs%2)*stride)
		fixtures.Check(t, err)
	}
	if runs%2 == 0 {
		fixtures.Check(t, f.Truncate(int64(runs+2)*stride+1))
	}
}

func seeds(few, many uint64) uint64 {
	if fixtures.Long() {
		return many
	}
	return few
}

func TestUnpacksWhatTarWrites(t *testing.T) {
	commands := map[reach][]string{
		shortNames: {"tar -Hv7", "tar -Hustar", "bsdtar --format v7", "bsdtar --format ustar"},
		longNames: {
			"tar -Hgnu -S -Vlabel", "tar -Holdgnu -S -b1", "tar -Hgnu -g ../snapshot-$$", "tar -Hpax -Vlabel -g ../snapshot-$$",
			"tar -Hpax -S --sparse-version=0.0", "tar -Hpax -S --sparse-version=0.1", "tar -Hpax -S --sparse-version=1.0",
			"bsdtar --format gnutar", "bsdtar --format paxr",
		},
		attributes: {
			"tar --xattrs", "tar --xattrs --xattrs-include='user.*' --acls --xattrs-exclude='system.*'", "bsdtar --format pax",
			"bsdtar --format pax --options xattrheader=LIBARCHIVE",
		},
	}
	for seed := range seeds(1, 15) {
		for holds, commands := range commands {
			dir := randomFolder(t, seed, holds)
			for _, command := range commands {
				t.Run(fmt.Sprint(command, " ", seed), func(t *testing.T) {
					r := newReader(t)
					archive := sh(t, dir, "LC_ALL=C "+command+" -cf - . 2>/dev/null")
					fixtures.SameTree(t, r.mustUnpack(t, archive), r.hostTree(t, dir), fixtures.POSIX)
					wantEqual(t, "warnings", fmt.Sprint(r.warnings), "[]")
				})
			}
		}
	}
}

const tarEnd = 1024

// entry returns a header and its data, without an end.
func entry(t testing.TB, h tar.Header, data string) string {
	var buf bytes.Buffer
	w := tar.NewWriter(&buf)
	h.Size = int64(len(data))
	if h.Typeflag != tar.TypeXGlobalHeader {
		h.Mode |= 0o755
	}
	fixtures.Check(t, w.WriteHeader(&h))
	_, err := w.Write([]byte(data))
	fixtures.Check(t, err)
	fixtures.Check(t, w.Flush())
	return buf.String()
}

// patched returns an entry with text at an offset in its first header, and with that header's checksum mended.
func patched(entry string, offset int, text string) string {
	const checksumOffset = 148
	b := []byte(entry)
	copy(b[offset:], text)
	copy(b[checksumOffset:], "        ")
	sum := 0
	for _, c := range b[:512] {
		sum += int(c)
	}
	copy(b[checksumOffset:], fmt.Sprintf("%06o\x00", sum))
	return string(b)
}

func ended(entries ...string) string {
	return strings.Join(entries, "") + strings.Repeat("\x00", tarEnd)
}

func TestUnpacksOddMembersAsTheToolsDo(t *testing.T) {
	const sizeOffset, typeOffset, linkOffset = 124, 156, 157
	file := func(name, data string) string { return entry(t, tar.Header{Name: name}, data) }
	typed := func(flag, name, data string) string { return patched(file(name, data), typeOffset, flag) }
	long := strings.Repeat("l", 120)
	paxLink := typed("x", "x", "14 linkpath=a\n") + patched(typed("1", "b", "2"), linkOffset, "a")
	starSparse := patched(typed("S", "a", "data"), 356, "00000001000 00000000004 ")
	starSparse = patched(patched(starSparse, 452, "00000001004 "), 476, "00000000001 00000000001 ")
	for name, c := range map[string]struct{ judge, archive, warning string }{
		"contiguous":       {"tar", typed("7", "a", "data"), ""},
		"old folders":      {"tar", patched(typed("\x00", "a", ""), 0, "a/") + patched(file("b", ""), 0, "b/") + file("a/f", "1"), ""},
		"unknown type":     {"tar", typed("Q", "a", "data"), "unknown type"},
		"Solaris header":   {"tar", typed("X", "x", "130 path="+long+"\n") + file("a", "1"), ""},
		"base 256":         {"tar", patched(file("a", "data"), sizeOffset, "\x80"+strings.Repeat("\x00", 10)+"\x04"), ""},
		"spaces":           {"tar", patched(file("a", "data"), sizeOffset, "          4 "), ""},
		"sized folder":     {"tar", patched(typed("5", "d", ""), sizeOffset, "00000010000") + file("a", "1"), ""},
		"sized link":       {"tar", file("a", "1") + patched(typed("1", "b", "1")[:512], linkOffset, "a") + file("c", "2"), ""},
		"sized last link":  {"tar", file("a", "1") + patched(typed("1", "b", "1")[:512], linkOffset, "a"), ""},
		"link with data":   {"bsdtar", file("a", "") + paxLink, ""},
		"star's sparse":    {"tar", starSparse + file("b", "1"), ""},
		"later wins":       {"tar", file("/a", "1") + file("./a", "2"), ""},
		"joined archives":  {"tar", ended(file("a", "1")) + file("b", "2"), "is ignored"},
		"garbage":          {"tar", ended(file("a", "1")) + "garbage", ""},
		"a lone end block": {"tar", file("a", "1") + strings.Repeat("\x00", 512) + "garbage", "is ignored"},
	} {
		t.Run(name, func(t *testing.T) {
			r, archive := newReader(t), ended(c.archive)
			dir := fixtures.WriteFiles(t, map[string]string{"in": archive})
			sh(t, dir, "mkdir out; "+c.judge+" -xf in -C out")
			wantEqual(t, "files", outline(t, r.mustUnpack(t, archive)), outline(t, r.hostTree(t, dir+"/out")))
			wantEqual(t, "a warning", len(r.warnings) > 0, c.warning != "")
			fixtures.WantText(t, fmt.Sprint(r.warnings), c.warning)
		})
	}
	_, err := newReader(t).unpackBytes(t, ended(typed("M", "a", "rest")), "")
	fixtures.WantError(t, err, "another volume")
}

func TestLargeAndGlobalOwners(t *testing.T) {
	dir := fixtures.WriteFiles(t, map[string]string{"a": ""})
	for _, options := range []string{"-Hgnu --owner=:$id", "-Hpax --owner=:$id", "-Hpax --owner=:1 --pax-option=uid=$id"} {
		n, err := newReader(t).mustUnpack(t, sh(t, dir, "id=4000000000; tar -c "+options+" a")).Lookup("a")
		fixtures.Check(t, err)
		wantEqual(t, options, n.UID, 4_000_000_000)
	}
}

func withRecords(t testing.TB, name string, records ...string) string {
	h := tar.Header{Name: name, PAXRecords: map[string]string{}}
	for i := 0; i < len(records); i += 2 {
		h.PAXRecords[records[i]] = records[i+1]
	}
	return entry(t, h, "")
}

func TestNamesInAnACLAreThoseOfTheArchive(t *testing.T) {
	const base = "user::rwx\ngroup::r-x\nmask::r-x\nother::r-x\n"
	const solarisText = "1000006\x00user::rwx,user:x:r--:77,group:y:--x:88,group::r-x,mask:r-x,other:r-x\x00"
	solaris := entry(t, tar.Header{Name: "solaris", Typeflag: 'A'}, solarisText)
	r := newReader(t)
	got := r.mustUnpack(t, ended(
		withRecords(t, "named", "SCHILY.acl.access", base+"user:daemon:r--\ngroup:staff:--x #effective:--x\nuser:bin:rwx\n"),
		withRecords(t, "numbered", "SCHILY.acl.access", base+"user:77:r--\ngroup:88:--x\n"),
		solaris, entry(t, tar.Header{Name: "solaris", Gname: "staff", Gid: 88}, ""),
		entry(t, tar.Header{Name: "etc/passwd"}, "daemon:x:77:1::/:/bin/sh\n"),
	))
	aclOf := func(name string) string { return got.Root.Child(name).Xattrs["system.posix_acl_access"] }
	wantEqual(t, "the size", len(aclOf("numbered")), 4+6*8)
	wantEqual(t, "by name", aclOf("named"), aclOf("numbered"))
	wantEqual(t, "from Solaris", aclOf("solaris"), aclOf("numbered"))
	fixtures.WantText(t, fmt.Sprint(r.warnings), `is dropped: "user:bin:rwx" of "/named"]`)
}

func TestMetadataOfOtherSystemsIsDroppedWithAWarning(t *testing.T) {
	const appleDouble = "\x00\x05\x16\x07\x00\x02\x00\x00"
	file := func(name, data string) string { return entry(t, tar.Header{Name: name}, data) }
	r := newReader(t)
	got := r.mustUnpack(t, ended(
		file("._.", appleDouble), entry(t, tar.Header{Name: "./"}, ""), file("._a", appleDouble),
		file("._b", "text"), file("b", ""), file("._c", appleDouble),
		withRecords(t, "a", "LIBARCHIVE.xattr.com.apple.provenance", "AQ",
			"RHT.security.selinux", "label", "SCHILY.fflags", "schg", "SCHILY.acl.ace", "x"),
	))
	wantEqual(t, "files", outline(t, got), "._b:text ._c:"+appleDouble+" a: b:")
	wantEqual(t, "xattrs", fmt.Sprint(got.Root.Child("a").Xattrs), "map[security.selinux:label]")
	fixtures.WantText(t, fmt.Sprint(r.warnings), "com.apple.provenance", "schg", "NFSv4", `"/._.", and 1 more`)
}

func TestArchiveNeedsAnEndUnlessItIsKnownToBeWhole(t *testing.T) {
	first, second := entry(t, tar.Header{Name: "a"}, "1"), entry(t, tar.Header{Name: "b"}, "2")
	dir := fixtures.WriteFiles(t, map[string]string{"first": first, "rest": ended(second), "whole": ended(first, second)})
	for script, want := range map[string]string{
		"cat first":                    "give its sha256",
		"compress -c first":            "give its sha256",
		"lz4 -lc first":                "give its sha256",
		"head -c 1536 whole | gzip":    "cut short",
		"gzip <whole | head -c -1":     "cut short",
		"gzip <first; echo broken too": "other data follows",
		"gzip <first":                  "a:1 [: in: it has no end-of-archive marker",
		"head -c 513 first | xz -0":    "a:1 [: in: it has no end-of-archive marker",
		"head -c -512 whole":           "a:1 b:2 []",
		"gzip <whole; echo signature":  "a:1 b:2 []",
		"zstd <first; zstd <rest":      "a:1 b:2 []",
		"bsdtar -cZf - @whole":         "a:1 b:2 []",
		"bsdtar -cf - --lzop @whole":   "a:1 b:2 []",
		"bsdtar -cf - --lzip @whole":   "a:1 b:2 []",
		"bsdtar -cf - --lz4 @whole":    "a:1 b:2 []",
		"bsdtar -cjf - @whole":         "a:1 b:2 []",
	} {
		r := newReader(t)
		got, err := r.unpackBytes(t, sh(t, dir, script), "")
		said := fmt.Sprint(outline(t, got), " ", r.warnings)
		if err != nil {
			said = err.Error()
		}
		if !strings.Contains(said, want) {
			t.Errorf("%s: got %s", script, said)
		}
	}
	r := newReader(t)
	fixtures.Check(t, r.CheckSHA256(t.Context(), File{"in", tree.Bytes(first)}, digestOf([]byte(first))))
	wantEqual(t, "with its digest", outline(t, r.mustUnpack(t, first)), "a:1")
}

func TestUnpacksWhatDpkgDoes(t *testing.T) {
	const control = "Package: p\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: none\n"
	dir := fixtures.WriteFiles(t, map[string]string{
		"root/DEBIAN/control": control, "root/usr/file": "text", "debian-binary": "2.1\nmore\n", "_odd": "x",
	})
	sh(t, dir, `chmod -R u=rwX,go=rX root; ln root/usr/file root/twin; tar -cf control.tar -C root/DEBIAN .
		tar -b1 -cf data.tar -C root --exclude DEBIAN .; xz -0 -k -Flzma data.tar; bzip2 -k data.tar; zstd -q control.tar`)
	for _, script := range []string{
		"dpkg-deb -Zzstd -b root deb", "dpkg-deb -Znone -b root deb", "dpkg-deb --deb-format=0.939000 -Zgzip -b root deb",
		"ar rc deb debian-binary control.tar.zst data.tar.lzma",
		"ar rc deb debian-binary _odd control.tar data.tar.bz2 control.tar.zst",
		"truncate -s -1024 data.tar; ar rc deb debian-binary control.tar data.tar",
	} {
		r := newReader(t)
		deb := sh(t, dir, "rm -rf deb out; ("+script+") >/dev/null; dpkg-deb -x deb out; cat deb")
		wantEqual(t, script, outline(t, r.mustUnpack(t, deb)), outline(t, r.hostTree(t, dir+"/out")))
		got, err := r.Control(t.Context(), File{"deb", tree.Bytes(deb)})
		wantContent(t, File{Content: got}, err, []byte(control))
		_, err = r.unpackBytes(t, deb[:len(deb)/3], "")
		fixtures.WantError(t, err, "cut short")
	}
}
