package specs_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/specs"
)

func TestAllErrorsComeInOnePass(t *testing.T) {
	_, err := load(t, `disk "os" {
  partition "esp" {
    type = "eps"
    sise = "1MiB"
  }
}
machine "vm" {
  drive "d" { image = disk.oss }
}
`, specs.Options{})
	const want = `s.hcl:3:12: type: "eps" is not a partition type, a GUID or an MBR code; did you mean "esp"?
    3 |     type = "eps"
      |            ^^^^^
s.hcl:4:5: unknown argument "sise" in partition; did you mean "size"?
    4 |     sise = "1MiB"
      |     ^^^^
s.hcl:8:27: there is no disk.oss; did you mean "os"?
    8 |   drive "d" { image = disk.oss }
      |                           ^^^^`
	if err == nil || err.Error() != want {
		t.Errorf("got:\n%v\nwant:\n%s", err, want)
	}
}

// Each mistake gives one error, and nothing that merely follows from it. A ; stands for a line break.
func TestMistakes(t *testing.T) {
	const vm = `machine "vm" {; drive "disk" { size = "8M" };};`
	const saved = vm + `test "t" {; machine = machine.vm; checkpoint = true; boot { from = "disk" };};`
	boot := func(body string) string { return vm + `test "t" {; machine = machine.vm; boot {;` + body + `;};}` }
	disk := func(body string) string { return `disk "d" {;` + body + `;}` }
	part := func(body string) string { return disk(`partition "p" {;` + body + `;}`) }
	step := func(body string) string { return `tree "t" {;` + body + `;}` }
	guest := func(body string) string { return `kernel "k" {}; guest "g" {; kernel = kernel.k;` + body + `;};` }
	entry := func(body string) string {
		return `kernel "k" {};` + disk(`partition "esp" { type = "esp" }; boot {; entry "e" {;`+body+`;};}`)
	}
	for spec, want := range map[string]string{
		guest(`share "ctl" { path = "." }`):                                 `the tag "ctl" is the guest's own`,
		guest(`env = { "A B" = "1" }`):                                      `"A B" cannot name a variable`,
		guest(`display = "640x480"`):                                        `applies only with strategy = "agent"`,
		guest(`read_only = true; scratch = "1G"`):                           `no changes to put on a scratch disk`,
		guest(`root = "missing"`):                                           `"missing" does not exist`,
		guest(``) + `test "t" {; guest = guest.g; boot { exit_code = 0 };}`: `there is no command to run`,
		guest(``) + `test "t" {; guest = guest.g; boot { exec = "true" };}`: `asserts nothing`,
		guest(``) + `test "t" {; guest = guest.h; boot { exit_code = 0 };}`: `there is no guest.h`,
		guest(`strategy = "agent"`) + `test "t" {; guest = guest.g; boot {; window { title = "x" }; press { keys = "ctrl+entr" };};}`: `did you mean "enter"?`,
		boot(`reject = [within("1s", "x")];from = "disk"`):                                       `within() is only for a marker in expect`,
		boot(`expect = [within("soon", "x")]`):                                                   `"soon"`,
		boot(`from = "disk";power_cuts {}`):                                                      `add a boot after this one`,
		boot(`cut_power_at = "x";outcome = "reboot"`):                                            `outcome`,
		boot(`from = "disk"`) + `;test "u" {;resume = test.t;boot { from = "disk" };}`:           `test.t saves no machine`,
		vm + `test "t" {;machine = machine.vm;checkpoint = true;boot { outcome = "poweroff" };}`: `must leave the machine running`,
		`test "t" {;resume = test.t;checkpoint = true;boot { expect = ["x"] };}`:                 `test.t > test.t`,
		saved + `test "u" {;resume = test.t;boot {;from = "disk";reset_nvram = true;};}`:         `goes on from a checkpoint`,
		`disc "d" {}`:                        `unknown block "disc"; did you mean "disk"?`,
		`disk {}`:                            `disk takes one label`,
		`kernel "../k" {}`:                   `cannot name a kernel`,
		`kernel "k" {};kernel "k" {}`:        `kernel.k exists already, at s.hcl:1`,
		`version = 1`:                        `outside any block`,
		`kernel "k" {`:                       `Unclosed configuration block`,
		`variable "v" {}`:                    `pass --var v=VALUE`,
		`locals {;a = local.b;b = local.a;}`: `depends on itself`,
		`locals { a = each.key }`:            `only in a block that has for_each`,
		`locals { a = uper("x") }`:           `Did you mean "upper"?`,
		`locals { a = file("missing") }`:     `no such file`,
		`image { arch = "amd46" }`:           `amd64`,
		`image { epoch = "yesterday" }`:      `is not a time`,

		`kernel "k" { deb = "imput.tar" }`:             `did you mean "input.tar"?`,
		`kernel "k" { modules = "." }`:                 `applies only with image`,
		`kernel "k" { for_each = ["a", "a"] }`:         `"a" occurs twice`,
		`kernel "k" { for_each = 3 }`:                  `want a list, a set or a map`,
		`initramfs "i" { modules = ["ext4"] }`:         `needs the kernel`,
		`kernel "k" {};initramfs "i" { kernel = "k" }`: `did you mean kernel.k, without quotes?`,
		`filesystem "f" { format = ext4 }`:             `did you mean the string "ext4"?`,
		`filesystem "f" {}`:                            `needs format`,

		step(`file "/f" {;content = "";mode = 644;}`):                                `want octal digits in quotes`,
		step(`file "/f" {;content = "";owner = "a b:";}`):                            `want names or numbers like`,
		step(`file "/f" {;content = "";xattrs = { a = "b" };}`):                      `namespace`,
		step(`file "/../f" { content = "" }`):                                        `without ".."`,
		step(`file "/f" { contents = "" }`):                                          `did you mean "content"?`,
		step(`file "f" {;for_each = ["a"];content = "";}`):                           `needs a path that differs`,
		step(`unpack "/" { from = "." }`):                                            `not an OCI layout`,
		step(`copy "/" { from = initramfs.i }`) + `;initramfs "i" { tree = tree.t }`: `would contain itself`,

		part(`size = 512`):                      `sizes are written like "512MiB"`,
		part(`size = "1 potato"`):               `is not a size`,
		part(`size = "rest"`):                   `needs a size on the disk`,
		part(``):                                `has no content, so it needs a size`,
		part(`format = "ext3";label = "x"`):     `did you mean "ext4"?`,
		part(`fromat = "ext4";label = "x"`):     `did you mean "format"?`,
		part(`size = "1M";label = "x"`):         `applies only with format`,
		part(`format = "fat";image = "a.vars"`): `cannot be used with format`,
		disk(`size = "8M";sector_size = 1024`):  `want 512 or 4096`,
		disk(`size = "8M";boot {}`):             `needs a partition with type = "esp"`,
		disk(`size = "8M";partition = "p"`):     `partition is a block: write it without =`,
		disk(`table = "mbr";partition "p" {;for_each = range(255);size = "1M";}`): `holds 254 partitions`,

		part(`format = "swap"`):                                                 `is swap, so it needs a size`,
		part(`format = "ext4";compression = "lz4"`):                             `applies only with format = "squashfs"`,
		part(`format = "squashfs";label = "x"`):                                 `a format other than squashfs`,
		part(`size = "1M";flags = ["red-only"]`):                                `did you mean "read-only"?`,
		part(`verity = "later"`):                                                `no partition ahead of this one`,
		disk(`partition "a" { format = "fat" };partition "b" { verity = "a" }`): `must hold squashfs, erofs, ext4 or an image`,
		disk(`size = "8M";outputs = ["iso"]`):                                   `and the disk has none`,
		disk(`size = "8M";outputs = ["qcow"]`):                                  `did you mean "qcow2"?`,
		disk(`partition "a" { format = "erofs" };partition "b" { verity = "a" }`) + `;` + step(`file "/f" { content = disk.d.partition.b.root_hash }`): `only into an entry's options`,

		step(`unpack "/" { from = "https://example.com/a.tar" }`):     `a URL needs a sha256`,
		step(`unpack "/" {;from = "input.tar";sha256 = "abc";}`):      `want 64 hex digits`,
		step(`unpack "/" { from = "Not A:reference" }`):               `is no file, and no reference`,
		`locals { a = ` + strings.Repeat("(", 1e5) + ` }`:             `over the limit of 256 nested brackets`,
		`locals { a = ` + strings.Repeat("!", 1e5) + `true }`:         `10000 operators`,
		`kernel "k" { for_each = split("", format("%300000s", "")) }`: `over the limit of 200000 blocks`,

		entry(``): `needs kernel or uki or efi`,
		entry(`kernel = kernel.k;options = ["$kernelopts"]`): `only GRUB expands`,
		entry(`kernel = kernel.k;title = "a\nlinux /evil"`):  `must be one line`,
		entry(`kernel = kernel.k;options = "quiet"`):         `want a list`,

		entry(`kernel = kernel.k;machine_id = "x"`):                                  `32 lower-case hex digits`,
		entry(`uki = "input.tar";initrds = []`):                                      `a uki block takes its own`,
		disk(`partition "esp" {;type = "esp";size = "64M";};boot { shared = true }`): `too small to share`,
		`secure_boot "s" { keys = "keys" }`:                                          `"bootproof keygen" makes`,
		`secure_boot "s" { certificate = "a.vars" }`:                                 `is not a certificate`,
		`secure_boot "s" { certificate = "-----BEGIN\nsecret" }`:                     `want the file's path, not its content`,
		`machine "m" {;nvram { boot_next = "x" };}`:                                  `"x" is not known`,
		boot(`from = "disk";boot_order = "usb";nvram_order = ["a"]`):                 `overrides the order that is asserted here`,
		boot(`from = "disk";file "/f" { drive = "disc" }`):                           `did you mean "disk"?`,

		`machine "m" { boot_order = "nousbb" }`:                  `did you mean "nousb"?`,
		`machine "m" {;drive "d" {};}`:                           `needs an image, or a size`,
		`machine "m" {;drive "d" {;size = "8M";bus = "scsi";};}`: `"scsi" is not known`,
		vm + `test "t" { machine = machine.vm }`:                 `asserts nothing`,
		boot(`reject = ["x"]`):                                   `asserts nothing that could be seen`,
		boot(`expect = [""]`):                                    `matches anything`,
		boot(`expect = [pattern("x*")]`):                         `proves nothing`,
		boot(`expect = [pattern("(")]`):                          `missing closing )`,
		boot(`expect = ["a\r\n"]`):                               `can never match`,
		boot(`from = "disc"`):                                    `machine.vm has no drive "disc"; did you mean "disk"?`,
		boot(`outcome = "powerof"`):                              `did you mean "poweroff"?`,
		boot(`from = "disk";timeout = 30`):                       `write it like "30s"`,
		boot(`from = "disk";boot_order = ["disk", "disk"]`):      `occurs twice`,
	} {
		_, err := load(t, strings.ReplaceAll(spec, ";", "\n"), specs.Options{})
		if all, _ := errors.AsType[specs.Errors](err); len(all) != 1 || !strings.Contains(all[0].Message, want) || all[0].Pos.Line == 0 {
			t.Errorf("%.200s\ngot %v\nwant one error with %q", spec, err, want)
		}
	}
}

func FuzzLoad(f *testing.F) {
	f.Add("disk \"d\" {\n partition \"p\" {\n for_each = [1]\n type = \"esp\"\n }\n boot {}\n}\nlocals { a = disk.d.partition }")
	f.Add("\xff\xfea\x00")
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "file") {
			t.Skip("the spec could read the host")
		}
		if _, err := load(t, text, specs.Options{}); err != nil {
			fixtures.WantError(t, err, "s.hcl")
		}
	})
}
