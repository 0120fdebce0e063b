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

// sound returns a disk with no fault, but for some changes to its ESP.
func sound(t testing.TB, changes files) *layout.Image {
	t.Helper()
	esp := files{
		fallback: fixtures.ReadFile(t, filepath.Dir(fixtures.Stub(t)), "systemd-bootx64.efi"),
		entry:    "linux /Linux\ninitrd \\initrd\noptions root=LABEL=system\n",
		"/linux": fixtures.ReadFile(t, fixtures.Stub(t)), "/initrd": cpio(t, files{"/lib/modules/1/ext4.ko.xz": ""}),
	}
	maps.Copy(esp, changes)
	maps.DeleteFunc(esp, func(_, content string) bool { return content == gone })
	first, _, err := fat.Plan(fixtures.Files(t, esp), fat.Options{Size: 1 << 20})
	fixtures.Check(t, err)
	second, err := ext4.Plan(fixtures.Files(t, files{"/usr/lib/modules/1/modules.builtin": "kernel/fs/other.ko\n"}), ext4.Options{Size: 1 << 20, Label: "system"})
	fixtures.Check(t, err)
	disk := layout.New(4 << 20)
	disk.Embed(1<<20, first)
	disk.Embed(2<<20, second)
	fixtures.Check(t, partition.Table{Scheme: partition.GPT, SectorSize: 512, Entries: []partition.Entry{
		{Type: partition.ESP, Offset: 1 << 20, Size: 1 << 20}, {Type: partition.Data, Offset: 2 << 20, Size: 1 << 20},
	}}.Plan(disk))
	return disk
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
		{files{"/initrd": cpio(t, files{"/lib/modules/1/xfs.ko": ""})}, []string{"error no-root-driver"}},
		{files{"/initrd": cpio(t, files{"/lib/modules/1/modules.builtin": "kernel/fs/ext4/ext4.ko\n"})}, nil},
		{files{"/initrd": cpio(t, files{"/init": "#!/bin/sh\n", "/lib/modules/1/ext4.ko": ""})}, []string{"error bad-init entry \"a\": in its initramfs, /init needs /bin/sh"}},
		{files{other: "\ufefflinux /linux\n"}, []string{"error byte-order-mark", "warning hidden-entry"}},
		{files{other: "linux /linux\narchitecture aa64\n"}, nil},
		{files{entry: fedora}, []string{"error kernelopts entry \"a\": loader/entries/a.conf:3", `loader/entries/a.conf:2 has "/initrd $tuned_initrd"`}},
		{files{entry: fedora, fallback: grub}, []string{"error kernelopts"}},
		{files{entry: fedora, fallback: grub, "/EFI/fedora/grubenv": "kernelopts=root=LABEL=system\n"}, nil},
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
