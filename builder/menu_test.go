package builder_test

import (
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

func TestEveryKeyIsWritten(t *testing.T) {
	stub := fixtures.ReadFile(t, fixtures.Stub(t))
	p := newProject(t, map[string]string{
		"vmlinuz": stub, "a.dtb": "", "b.dtbo": "", "c.cred": "", "initrd": "",
		"new.efi": strings.Replace(stub, "systemd-stub 2", "systemd-boot 9", 1),
	})
	p.build(`kernel "k" { image = "vmlinuz" };uki "u" { kernel = kernel.k }
		disk "d" {;partition "esp" { type = "esp" };boot {;loader_file = "new.efi";default = "all";timeout = "1500ms"
		  entry "all" {;title = "T";version = "1";sort_key = "s";machine_id = "0123456789abcdef0123456789abcdef";architecture = "X64"
		    kernel = kernel.k;initrds = ["initrd"];devicetree = "a.dtb";devicetree_overlays = ["b.dtbo", "b.dtbo"];extra = ["c.cred"];options = ["a", "b"];}
		  entry "same" { kernel = kernel.k }
		  entry "profile" {;uki = uki.u;profile = 0;}
		  entry "remote" { uki_url = ":u.efi" }
		  entry "unified" {;uki = uki.u;tries = 2;};};}`)
	const want = `title T
version 1
sort-key s
machine-id 0123456789abcdef0123456789abcdef
architecture x64
linux /payload/k.vmlinuz
initrd /payload/initrd
devicetree /payload/a.dtb
devicetree-overlay /payload/b.dtbo /payload/b.dtbo
extra /payload/c.cred
options a b
title profile
uki /payload/u.efi
profile 0
title remote
uki-url :u.efi
title same
linux /payload/k.vmlinuz
type1
timeout 2
default all.conf
`
	if got := p.sh("mcopy -s -i out/d.img@@1M ::loader ::EFI .; cmp EFI/Linux/unified+2.efi out/u.efi; cat loader/entries/* loader/entries.srel loader/loader.conf"); got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestBootPartition(t *testing.T) {
	p := newProject(t, map[string]string{"vmlinuz": fixtures.ReadFile(t, fixtures.Stub(t))})
	disk := func(body, boot string) string {
		return `kernel "k" { image = "vmlinuz" };disk "d" {;partition "esp" {;type = "esp";size = "1MiB";};` + body + `;boot {;` + boot + `;entry "e" { kernel = kernel.k };};}`
	}
	p.build(disk(`partition "boot" { type = "xbootldr" }`, "shared = true"))
	fixtures.WantText(t, p.sh("mdir -b -i out/d.img@@2M ::loader/entries; sgdisk -i 2 out/d.img"), "e.conf", "1024.0 MiB")

	p.build(disk(`table = "mbr";partition "boot" { type = "0xEA" }`, ""))
	fixtures.WantText(t, p.sh("mdir -b -i out/d.img@@2M ::loader/entries")+p.warnings, "e.conf", "only in a GPT")
}

func TestEachSystemHasItsOwnFolderOnASharedBoot(t *testing.T) {
	const id = "0123456789abcdef0123456789abcdef"
	p := newProject(t, map[string]string{"vmlinuz": fixtures.ReadFile(t, fixtures.Stub(t)), "initrd": "", "a.dtb": ""})
	entry := func(name, settings string) string {
		return `entry "` + name + `" {;kernel = kernel.k;initrds = ["initrd"];` + settings + `;};`
	}
	p.build(`kernel "k" { image = "vmlinuz" };disk "d" {;partition "esp" { type = "esp" };boot {;shared = true;` +
		entry("a-new", `machine_id = "`+id+`";version = "6.2";devicetree = "a.dtb"`) +
		entry("a-old", `machine_id = "`+id+`";version = "6.1"`) +
		entry("a-rescue", `machine_id = "`+id+`";version = "6.1"`) +
		entry("b", `version = "../1:2"`) +
		entry("loader", "") + `};}`)
	const want = id + `/6.1/initrd ` + id + `/6.1/k.vmlinuz ` + id + `/6.2/a.dtb ` + id + `/6.2/initrd ` + id + `/6.2/k.vmlinuz ` +
		`b/.._1_2/initrd b/.._1_2/k.vmlinuz loader-files/initrd loader-files/k.vmlinuz`
	p.sh("mkdir boot; mcopy -s -i out/d.img@@1M '::*' boot")
	stored := p.sh("cd boot; find * -type f ! -path 'EFI/*' ! -path 'loader/*' | LC_ALL=C sort")
	named := p.sh(`sed -En 's,^(linux|initrd|devicetree) /,,p' boot/loader/entries/* | LC_ALL=C sort -u`)
	if strings.Join(strings.Fields(stored), " ") != want || named != stored {
		t.Errorf("the partition has\n%s\nand the entries name\n%s", stored, named)
	}
}
