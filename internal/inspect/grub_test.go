package inspect

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/format/efivar"
	"github.com/bootproof/bootproof/internal/format/ext4"
	"github.com/bootproof/bootproof/internal/tree"
)

const (
	grubStub   = "/EFI/BOOT/grub.cfg"
	grubScript = "/boot/grub/grub.cfg"
	stubText   = "search.fs_label system root\nset prefix=($root)/boot/grub\nconfigfile $prefix/grub.cfg\n"
	menuText   = `set timeout=0
menuentry Linux --id main {
	linux /boot/linux root=LABEL=system
	initrd /boot/initrd
}
`
)

// grubProgram returns what grub-mkimage makes, with the usual modules.
func grubProgram(t *testing.T, options ...string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "grub.efi")
	modules := []string{"normal", "part_gpt", "fat", "ext2", "search", "configfile", "linux", "chain", "test", "memdisk", "tar"}
	fixtures.Judge(t, "grub-mkimage", slices.Concat([]string{"-O", "x86_64-efi", "-o", path}, options, modules)...)
	return fixtures.ReadFile(t, path)
}

func grubRoot(t *testing.T) files {
	t.Helper()
	kernel := fixtures.ReadFile(t, fixtures.Stub(t))
	return changed(soundRoot, files{grubScript: menuText, "/boot/linux": kernel, "/boot/initrd": cpio(t, stockInitramfs)})
}

func compressed(t *testing.T, tool, text string) string {
	t.Helper()
	cmd := fixtures.Command(t, tool)
	cmd.Stdin = strings.NewReader(text)
	return fixtures.Output(t, cmd)
}

func TestGRUB(t *testing.T) {
	program, root := grubProgram(t, "-p", "/EFI/BOOT"), grubRoot(t)
	kernel := root["/boot/linux"]
	more := func(script string) files { return files{grubScript: menuText + script} }
	shim := withSections(t, files{".sbat2": "sbat,1\nshim,4\n"})
	shim = strings.NewReplacer(".sbat2", ".sbat\x00", ".sbat", ".old\x00").Replace(shim)
	const otherDisk = "menuentry Other {\nsearch -u -s root 1234\nlinux /vmlinuz root=UUID=1234\n}\n"

	for name, c := range map[string]struct {
		esp, root   files
		wantDefault string
		want        []string
	}{
		"sound":         {nil, nil, "main", nil},
		"no stub":       {files{grubStub: gone}, nil, "", []string{"error no-grub-config", "error no-entries"}},
		"no script":     {nil, files{grubScript: gone}, "", []string{"error no-grub-config", "error no-entries"}},
		"empty script":  {nil, files{grubScript: ""}, "", []string{"error no-entries"}},
		"cut short":     {nil, files{grubScript: menuText[:60]}, "", []string{"error grub-syntax", "error no-entries"}},
		"no kernel":     {nil, files{"/boot/linux": gone}, "main", []string{"/boot/linux is missing from partition 2"}},
		"no initrd":     {nil, files{"/boot/initrd": gone}, "main", []string{"error missing-file"}},
		"bad kernel":    {nil, files{"/boot/linux": "text"}, "main", []string{"error bad-program"}},
		"cut kernel":    {nil, files{"/boot/linux": kernel[:9000]}, "main", []string{"error bad-program"}},
		"gzip":          {nil, files{"/boot/linux": compressed(t, "gzip", kernel)}, "main", nil},
		"gzip and more": {nil, files{"/boot/linux": compressed(t, "gzip", kernel) + "tree"}, "main", nil},
		"cut gzip":      {nil, files{"/boot/linux": compressed(t, "gzip", kernel)[:9000]}, "main", []string{"cannot be unpacked"}},
		"xz":            {nil, files{"/boot/linux": compressed(t, "xz", kernel)}, "main", []string{"must first run insmod xzio"}},
		"lzop": {
			root: files{
				"/boot/linux":                      compressed(t, "lzop", kernel),
				"/boot/grub/x86_64-efi/lzopio.mod": "x",
				grubScript:                         "insmod lzopio\n" + menuText,
			},
			wantDefault: "main",
		},
		"bzip2":       {nil, files{"/boot/linux": compressed(t, "bzip2", kernel)}, "main", []string{"GRUB does not unpack bzip2"}},
		"no init":     {nil, files{"/sbin/init": gone}, "main", []string{"error no-init"}},
		"no root":     {nil, files{grubScript: strings.Replace(menuText, "=system", "=other", 1)}, "main", []string{"error no-root"}},
		"no timeout":  {nil, more("unset timeout"), "main", []string{"warning no-timeout"}},
		"bad default": {nil, more("default=lost"), "main", []string{"warning unknown-default"}},
		"submenu":     {nil, more("default='1>1'\nsubmenu More {\n" + menuText + menuText + "}"), "More>main #2", nil},
		"setup":       {nil, more("menuentry Setup { fwsetup }"), "main", nil},
		"only setup":  {nil, more("default=1; menuentry Setup { fwsetup }"), "Setup", []string{"error no-kernel"}},
		"other disk":  {nil, more(otherDisk), "main", []string{"warning failed-search"}},
		"fallback":    {nil, more("default=1; fallback=0\n" + "menuentry New { linux /new }"), "main", []string{"error missing-file"}},
		"in doubt":    {nil, files{"/boot/initrd": gone, grubScript: "frobnicate\n" + menuText}, "main", []string{"warning missing-file"}},
		"installed":   {files{fallback: gone, "/EFI/os/grubx64.efi": program}, nil, "main", []string{"error no-fallback"}},
		"own prefix":  {files{fallback: grubProgram(t, "-p", "(,gpt2)/boot/grub"), grubStub: gone}, nil, "main", nil},
		"shim's fallback": {
			files{
				fallback: shim, "/EFI/BOOT/fbx64.efi": kernel, "/EFI/os/shimx64.efi": shim, "/EFI/os/grubx64.efi": program,
				"/EFI/os/BOOTX64.CSV": string(efivar.UTF16("\ufeffshimx64.efi,os,,about\n")),
			},
			nil, "main", nil,
		},
	} {
		t.Run(name, func(t *testing.T) {
			esp := changed(files{fallback: program, grubStub: stubText}, c.esp)
			report, got := faults(t, diskOf(t, esp, testPart{content: ext4Of(t, "system", changed(root, c.root))}), Options{})
			if report.Default != c.wantDefault || !slices.EqualFunc(got, c.want, strings.Contains) {
				t.Errorf("got  %q and %q\nwant %q and %q", report.Default, got, c.wantDefault, c.want)
			}
		})
	}
}

func TestGRUBWithoutItsRoot(t *testing.T) {
	esp := files{fallback: grubProgram(t, "-p", "/EFI/BOOT"), grubStub: stubText}
	_, got := faults(t, diskOf(t, esp, testPart{}), Options{})
	if want := []string{"error failed-search", "error no-grub-config", "error no-entries"}; !slices.EqualFunc(got, want, strings.Contains) {
		t.Errorf("with a root of zeros: %q", got)
	}
	whole, err := tree.ReadAll(ext4Of(t, "system", grubRoot(t)))
	fixtures.Check(t, err)
	_, got = faults(t, diskOf(t, esp, testPart{content: tree.Bytes(whole[:2048])}), Options{})
	if len(got) != 1 || !strings.HasPrefix(got[0], "error damaged-filesystem") {
		t.Errorf("with only a superblock: %q", got)
	}
	report, got := faults(t, diskOf(t, esp, testPart{content: marked(512, "LABELONE")}), Options{})
	if got != nil || !strings.Contains(unchecked(report), "all that GRUB does, as partition 2") {
		t.Errorf("with LVM: %q and %s", got, unchecked(report))
	}
}

func TestGRUBWithAMemdisk(t *testing.T) {
	dir := fixtures.WriteFiles(t, files{"boot/grub/grub.cfg": stubText})
	archive := filepath.Join(dir, "memdisk.tar")
	fixtures.Judge(t, "tar", "-C", dir, "-cf", archive, "boot")
	disk := diskOf(t, files{fallback: grubProgram(t, "-m", archive)}, testPart{content: ext4Of(t, "system", grubRoot(t))})
	if report, got := faults(t, disk, Options{}); got != nil || report.Default != "main" {
		t.Errorf("got %q and %q", report.Default, got)
	}
}

func TestMenuOnlyReadsNoRoot(t *testing.T) {
	content := grubRoot(t)
	for i := range 2001 {
		content[fmt.Sprint("/", i)] = ""
	}
	root, err := ext4.Plan(fixtures.Files(t, content), ext4.Options{Size: 2 * partSize, Label: "system"})
	fixtures.Check(t, err)
	disk, err := ReadDisk(diskOf(t, files{fallback: grubProgram(t, "-p", "/EFI/BOOT"), grubStub: stubText}, testPart{content: root}))
	fixtures.Check(t, err)
	disk.Parts[1].Files = func() (Files, error) {
		t.Fatal("the root is read")
		return Files{}, nil
	}
	report := Inspect(disk, Options{MenuOnly: true})
	if report.Messages(Error, Warning) != nil || !strings.Contains(unchecked(report), "only the menu was asked for") {
		t.Errorf("got %v and %s", report.Findings, unchecked(report))
	}
}

func TestGRUBForABIOS(t *testing.T) {
	const coreSector = 100
	withBootCode := func(root tree.Content) tree.Content {
		disk, err := tree.ReadAll(diskOf(t, files{"/data": "x"}, testPart{content: root}))
		fixtures.Check(t, err)
		copy(disk[0x180:], bootCodeMark)
		disk[coreSectorOffset], disk[coreSector*biosSectorSize] = coreSector, 1
		return tree.Bytes(disk)
	}
	disk := withBootCode(ext4Of(t, "system", grubRoot(t)))
	report, got := faults(t, disk, Options{})
	if len(got) != 1 || !strings.HasPrefix(got[0], "warning bios-only") || report.Default != "main" {
		t.Errorf("got %q and %q", report.Default, got)
	}
	if _, got := faults(t, disk, Options{UEFI: true}); len(got) != 1 || !strings.HasPrefix(got[0], "error no-esp") {
		t.Errorf("under UEFI: %q", got)
	}
	if _, got := faults(t, withBootCode(nil), Options{}); len(got) != 2 || !strings.HasPrefix(got[0], "error no-grub-config") {
		t.Errorf("with a root of zeros: %q", got)
	}
}
