package builder_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

const someInit = `program "/init" { from = "/bin/sh" }`

func inInitramfs(steps, arguments string) string {
	return `tree "t" {;` + steps + `;};initramfs "i" {;tree = tree.t;` + arguments + `;}`
}

func TestInitramfsHasAConsoleAndAllThatInitNeeds(t *testing.T) {
	p := newProject(t, nil)
	p.build(inInitramfs(someInit, ""))
	listing := strings.Join(strings.Fields(p.sh("cpio -tvn <out/i.initrd")), " ")
	fixtures.WantText(t, listing, "crw------- 1 0 0 5, 1 Jan 1 2020 dev/console", "/libc.so.6", "/ld-linux")
}

func TestInitThatCannotStartIsABuildError(t *testing.T) {
	script := func(text, mode string) string {
		return fmt.Sprintf(`file "/init" {;content = %q;mode = %q;}`, text, mode)
	}
	for steps, want := range map[string]string{
		`copy "/init" { from = "/bin/sh" }`: "/init needs /lib",
		script("#!/bin/sh\n", "755"):        "/init needs /bin/sh: /bin/sh is not in the tree",
		script("#!/bin/sh\n", "755") + `;symlink "/bin/sh" { target = "/bin/busybox" }`: "/bin/busybox is not in the tree",
		script("#!/bin/sh\n", "644"):   `set mode = "0755"`,
		script("#!/bin/sh\r\n", "755"): "LF line endings",
		script("echo hello\n", "755"):  "where a script has #!",
	} {
		fixtures.WantError(t, newProject(t, nil).try(inInitramfs(steps, "")), `initramfs "i"`, want)
	}
}

func TestInitramfsWarnsOfALostCapability(t *testing.T) {
	p := newProject(t, map[string]string{"in.tar": richArchive(t)})
	p.build(inInitramfs(someInit+`;unpack "/" { from = "in.tar" }`, ""))
	fixtures.WantText(t, p.warnings, "an initramfs cannot hold xattrs such as security.capability of /")
}

func TestModulesComeUnpackedWithTheirDependencies(t *testing.T) {
	for _, compress := range []string{"true", "xz", "zstd -q --rm", "gzip"} {
		p := newProject(t, map[string]string{"vmlinuz": "", "modules/modules.builtin": "kernel/fs/built-in.ko\n"})
		for name, info := range map[string]string{
			"top-fs": "depends=middle,built_in\x00softdep=pre: crypto-sum", "middle": "depends=bottom", "bottom": "depends=",
			"sum_generic": "alias=crypto-sum", "unused": "", "broken": "depends=gone",
		} {
			p.write("modules/"+name+".ko", fixtures.Module(info+"\x00vermagic=6.1-test SMP"))
		}
		p.sh(compress + " modules/*.ko")
		spec := func(modules string) string {
			return `kernel "k" {;image = "vmlinuz";modules = "modules";};` + inInitramfs(someInit, "kernel = kernel.k;modules = "+modules)
		}
		p.build(spec(`["top_fs", "built-in"]`))
		p.sh("mkdir x; cd x; cpio -id 'etc/*' 'lib/modules/*' <../out/i.initrd")
		const dir = "/lib/modules/6.1-test/"
		listed := fixtures.ReadFile(t, p.path("x/etc/bootproof/modules"))
		if got := strings.ReplaceAll(listed, dir, ""); got != "bottom.ko\nmiddle.ko\nsum_generic.ko\ntop-fs.ko\n" {
			t.Errorf("%s: the modules are\n%s", compress, got)
		}
		fixtures.WantText(t, fixtures.ReadFile(t, p.path("x"+dir+"modules.dep")), "top-fs.ko: middle.ko bottom.ko\n")
		fixtures.WantText(t, fixtures.ReadFile(t, p.path("x"+dir+"bottom.ko")), "\x7fELF")
		fixtures.WantError(t, p.try(spec(`["midle"]`)), `has no module "midle"; did you mean "middle"?`)
		fixtures.WantError(t, p.try(spec(`["broken"]`)), "module broken needs gone")
	}
}

func TestPrebuiltInitrdThatLinuxCannotUnpackIsFlagged(t *testing.T) {
	p := newProject(t, map[string]string{"vmlinuz": fixtures.ReadFile(t, fixtures.Stub(t))})
	p.sh("echo | xz --check=crc64 >prebuilt.xz")
	p.build(`kernel "k" { image = "vmlinuz" };disk "d" {;partition "esp" { type = "esp" };boot {;entry "e" {;kernel = kernel.k;initrds = ["prebuilt.xz"];};};}`)
	fixtures.WantText(t, p.warnings, "prebuilt.xz", "xz --check=crc32")
}
