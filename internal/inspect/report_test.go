package inspect

import (
	"bytes"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/ext4"
	"github.com/bootproof/bootproof/internal/format/fat"
	"github.com/bootproof/bootproof/internal/format/initrd"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/format/pe"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

type files = map[string]string

const (
	fallback = "/EFI/BOOT/BOOTX64.EFI"
	entry    = "/loader/entries/a.conf"
	gone     = "\x00gone"
)

func cpio(t testing.TB, content files) string {
	t.Helper()
	tr := fixtures.Files(t, content)
	for _, n := range tr.All() {
		n.Perm = 0o755
	}
	var archive bytes.Buffer
	fixtures.Check(t, initrd.Write(t.Context(), &archive, tr, initrd.Options{}))
	return archive.String()
}

// withSections returns an EFI program that has some more sections.
func withSections(t testing.TB, sections files) string {
	t.Helper()
	stub, err := pe.Read(fixtures.Open(t, fixtures.Stub(t)))
	fixtures.Check(t, err)
	var more []pe.Section
	for name, text := range sections {
		more = append(more, pe.Section{Name: name, Content: tree.Bytes(text)})
	}
	image, err := stub.With(more...)
	fixtures.Check(t, err)
	data, err := tree.ReadAll(image)
	fixtures.Check(t, err)
	return string(data)
}

// staticProgram is the header of an ELF program for amd64 that needs no interpreter.
var staticProgram = "\x7fELF\x02\x01\x01" + strings.Repeat("\x00", 9) + "\x02\x00\x3e\x00\x01" + strings.Repeat("\x00", 43)

// changed returns some files with others in their place, and without those that are gone.
func changed(content, changes files) files {
	content = maps.Clone(content)
	maps.Copy(content, changes)
	maps.DeleteFunc(content, func(_, text string) bool { return text == gone })
	return content
}

// stockInitramfs is like one that initramfs-tools makes.
var stockInitramfs = files{"/init": staticProgram, "/conf/initramfs.conf": "", "/lib/modules/1/ext4.ko.xz": ""}

var soundRoot = files{"/sbin/init": staticProgram, "/usr/lib/modules/1/modules.builtin": "kernel/fs/other.ko\n"}

// linkTo starts the content of a file that is to be a symbolic link.
const linkTo = "\x00link "

// ext4Of returns a filesystem whose files can all be run.
func ext4Of(t testing.TB, label string, content files) *layout.Image {
	t.Helper()
	tr := fixtures.Files(t, content)
	for name, n := range tr.All() {
		n.Perm = 0o755
		if target, isLink := strings.CutPrefix(content[name], linkTo); isLink {
			n.Kind, n.Target, n.Content = tree.Symlink, target, nil
		}
	}
	image, err := ext4.Plan(tr, ext4.Options{Size: partSize, Label: label})
	fixtures.Check(t, err)
	return image
}

// partSize is the least size of a partition.
const partSize = 1 << 20

// A testPart is a partition after the ESP. One with no content is all zeros.
type testPart struct {
	typeName string
	content  tree.Content
}

// diskOf returns a disk with an ESP and some more partitions. Each has a label such as "part2".
func diskOf(t testing.TB, esp files, parts ...testPart) *layout.Image {
	t.Helper()
	var used int64
	for _, text := range esp {
		used += int64(len(text))
	}
	espSize := bytesize.RoundUp(used+partSize/4, partSize)
	first, _, err := fat.Plan(fixtures.Files(t, esp), fat.Options{Size: espSize})
	fixtures.Check(t, err)
	entries := []partition.Entry{{Type: partition.ESP, Offset: partSize, Size: espSize}}
	end := partSize + espSize
	for i, p := range parts {
		e := partition.Entry{Type: partition.Data, Label: fmt.Sprint("part", i+2), Offset: end, Size: partSize}
		if p.typeName != "" {
			e.Type, err = partition.ParseType(p.typeName, partition.GPT, arch.AMD64)
			fixtures.Check(t, err)
		}
		if p.content != nil {
			e.Size = max(e.Size, p.content.Size())
		}
		entries = append(entries, e)
		end += e.Size
	}

	disk := layout.New(end + partSize)
	disk.Embed(partSize, first)
	for i, p := range parts {
		if p.content != nil {
			disk.Copy(entries[i+1].Offset, p.content, tree.Whole(p.content))
		}
	}
	fixtures.Check(t, partition.Table{Scheme: partition.GPT, SectorSize: 512, Entries: entries}.Plan(disk))
	return disk
}

func soundESP(t testing.TB) files {
	t.Helper()
	return files{
		fallback:  fixtures.ReadFile(t, filepath.Dir(fixtures.Stub(t)), "systemd-bootx64.efi"),
		entry:     "linux /Linux\ninitrd \\initrd\noptions root=LABEL=system\n",
		"/linux":  fixtures.ReadFile(t, fixtures.Stub(t)),
		"/initrd": cpio(t, stockInitramfs),
	}
}

// sound returns a disk with no fault, but for some changes to its ESP.
func sound(t testing.TB, changes files) *layout.Image {
	t.Helper()
	return diskOf(t, changed(soundESP(t), changes), testPart{content: ext4Of(t, "system", soundRoot)})
}

// faults returns the findings that are more than notes.
func faults(t *testing.T, c tree.Content, opts Options) (*Report, []string) {
	t.Helper()
	disk, err := ReadDisk(c)
	fixtures.Check(t, err)
	r := Inspect(disk, opts)
	var found []string
	for _, f := range r.Findings {
		if f.Severity != Note {
			found = append(found, fmt.Sprint(f.Severity, " ", f.Code, " ", f.Message))
		}
	}
	return r, found
}

func TestFindings(t *testing.T) {
	stub := fixtures.ReadFile(t, fixtures.Stub(t))
	forARM := strings.Replace(stub, "PE\x00\x00\x64\x86", "PE\x00\x00\x64\xaa", 1)
	grub := withSections(t, files{"mods": "x"})
	const fedora, other = "linux /linux\ninitrd /initrd $tuned_initrd\noptions $kernelopts\ngrub_users $grub_users\ngrub_class fedora\n", "/loader/entries/b.conf"
	for _, c := range []struct {
		changes files
		want    []string // a part of each finding
	}{
		{nil, nil},
		{files{entry: "linux\t/linux\r\ninitrd /initrd\r\ngrub_arg --unrestricted"}, nil},
		{files{"/linux": gone}, []string{`error missing-file entry "a": /Linux is missing, so the entry is left out`, "error no-entries"}},
		{files{"/initrd": gone}, []string{`error missing-file entry "a": \initrd is missing`}},
		{files{"/linux": "text"}, []string{"error bad-program"}},
		{files{"/linux": forARM}, []string{"/Linux is for arm64, and the machine is amd64"}},
		{files{fallback: gone, "/EFI/BOOT/BOOTX86.EFI": stub}, []string{"error no-fallback the ESP of the image has EFI/BOOT/BOOTX86.EFI"}},
		{files{entry: "linux /linux\noptions root=LABEL=sistem"}, []string{`error no-root entry "a": root=LABEL=sistem matches no partition of the image, which has ["system"]`}},
		{files{"/initrd": cpio(t, files{"/init": staticProgram, "/lib/modules/1/xfs.ko": ""})}, []string{"error no-root-driver"}},
		{files{"/initrd": cpio(t, files{"/init": staticProgram, "/lib/modules/1/modules.builtin": "kernel/fs/ext4/ext4.ko\n"})}, nil},
		{files{"/initrd": cpio(t, files{"/init": "#!/bin/sh\n", "/lib/modules/1/ext4.ko": ""})}, []string{"error bad-init entry \"a\": in its initramfs, /init needs /bin/sh"}},
		{files{other: "\ufefflinux /linux\n"}, []string{"error byte-order-mark", "warning hidden-entry"}},
		{files{"/loader/loader.conf": "\ufeffdefault a.conf\n"}, []string{"warning byte-order-mark loader/loader.conf"}},
		{files{"/initrd": cpio(t, stockInitramfs)[:200]}, []string{"error bad-initramfs"}},
		{files{other: "linux /linux\narchitecture aa64\n"}, nil},
		{files{entry: fedora}, []string{"error kernelopts entry \"a\": loader/entries/a.conf:3", `loader/entries/a.conf:2 has "/initrd $tuned_initrd"`}},
		{files{entry: fedora, fallback: grub}, []string{"error kernelopts"}},
		{files{entry: fedora, fallback: grub, "/EFI/fedora/grubenv": "# GRUB Environment Block\nkernelopts=root=LABEL=system\n"}, nil},
		{files{"/loader/loader.conf": "default a\n"}, []string{"warning unknown-default"}},
		{files{"/loader/loader.conf": "default new*\n", "/loader/entries/new+2.conf": "efi /linux"}, []string{"warning default-defeats-counting"}},
		{files{entry: "efi /linux\nversion 6.9\nsort-key 6.9", other: "efi /linux\nversion 6.10\nsort-key 6.10"}, []string{"warning version-as-sort-key"}},
		{files{"/EFI/Linux/u.efi": stub}, []string{"error hidden-entry EFI/Linux/u.efi"}},
		{files{"/EFI/Linux/u.efi": withSections(t, files{".osrel": "ID=u", ".linux": stub, ".cmdline": "root=PARTLABEL=x"})}, []string{`error no-root entry "u"`}},
	} {
		_, got := faults(t, sound(t, c.changes), Options{})
		if !slices.EqualFunc(got, c.want, strings.Contains) {
			t.Errorf("%q\ngot  %q\nwant %q", slices.Collect(maps.Keys(c.changes)), got, c.want)
		}
	}
	if _, got := faults(t, sound(t, nil), Options{SecureBoot: true}); len(got) != 2 || !strings.Contains(got[1], "Secure Boot refuses /Linux: it is not signed") {
		t.Errorf("under Secure Boot: %q", got)
	}
}

func TestDamagedTables(t *testing.T) {
	data, err := tree.ReadAll(sound(t, nil))
	fixtures.Check(t, err)
	noPrimary := slices.Clone(data)
	noPrimary[1024] ^= 1
	for want, disk := range map[string]tree.Content{
		"error damaged-gpt": tree.Bytes(noPrimary), "warning damaged-gpt": layout.Padded(tree.Bytes(data), 8<<20), "error truncated": tree.Bytes(data[:5<<19]),
	} {
		if r, got := faults(t, disk, Options{}); len(got) == 0 || !strings.HasPrefix(got[0], want) || r.Default != "a" {
			t.Errorf("got %q and the default %q, want %s", got, r.Default, want)
		}
	}
}

func FuzzInspect(f *testing.F) {
	disk, err := tree.ReadAll(sound(f, files{"/EFI/Linux/u.efi": withSections(f, files{".osrel": "ID=u", ".linux": "x", ".initrd": cpio(f, files{"/init": "\x7fELF"})})}))
	fixtures.Check(f, err)
	// Damage starts where there are structures.
	for at := 0; at < len(disk); at += 512 {
		if !tree.IsZero(disk[at:at+512]) && (at%(1<<20) < 40<<10 || at%(16<<10) == 0) {
			f.Add(at+at/512%32, []byte{0xFF, 0x7F, 1})
		}
	}
	f.Fuzz(func(t *testing.T, at int, patch []byte) {
		damaged, at := layout.New(int64(len(disk))), int(uint(at)%uint(len(disk)))
		patch = patch[:min(len(patch), len(disk)-at)]
		damaged.Put(0, disk[:at])
		damaged.Put(int64(at), patch)
		damaged.Put(int64(at+len(patch)), disk[at+len(patch):])
		if d, err := ReadDisk(damaged); err == nil {
			Inspect(d, Options{SecureBoot: true})
		}
		_, _ = Diff(t.Context(), &Image{Content: damaged}, &Image{Content: tree.Bytes(disk)}) // it may fail, but not panic or hang
	})
}
