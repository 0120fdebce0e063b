package builder_test

import (
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

// someModule has the fields of a .modinfo section, with ; between them.
func someModule(fields string) string {
	return fixtures.Module(strings.ReplaceAll(fields, ";", "\x00") + "\x00vermagic=6.1 SMP")
}

const fromRoot = `tree "root" {;copy "/" { from = "root" };};`

func TestModprobeFindsTheModulesOfAnInitramfs(t *testing.T) {
	p := newProject(t, map[string]string{
		"root/boot/vmlinuz-6.1":                            "",
		"root/usr/lib/modules/6.1/modules.builtin":         "kernel/fs/inner.ko\n",
		"root/usr/lib/modules/6.1/modules.builtin.modinfo": "inner.alias=fs-inner\x00",
		"root/usr/lib/modules/6.1/kernel/top.ko":           someModule("depends=base;alias=fs-top;softdep=pre: sum"),
		"root/usr/lib/modules/6.1/kernel/base.ko":          someModule(""),
		"root/usr/lib/modules/6.1/kernel/hash.ko":          someModule("alias=sum"),
		"root/usr/lib/modules/6.1/kernel/unused.ko":        someModule(""),
		"own.ko": someModule("depends=base"),
	})
	steps := `file "/init" {;content = "#!/bin/sh";mode = "755";};program "/bin/sh" { from = "/bin/sh" };` +
		`copy "/lib/modules/6.1/extra/own.ko" { from = "own.ko" }`
	merged := `directory "/usr/lib" {};symlink "/lib" { target = "usr/lib" };`
	p.build(fromRoot + `kernel "k" { tree = tree.root };` + inInitramfs(merged+steps, `kernel = kernel.k;modules = ["fs-top"]`))
	p.sh("mkdir x; cd x; cpio -id lib 'usr/lib/modules/*' <../out/i.initrd")
	got := p.sh("modprobe -d x -S 6.1 -C /dev/null --show-depends -a fs-top own fs-inner | sed 's|.*/||' | xargs")
	if got != "base.ko hash.ko top.ko base.ko own.ko builtin inner\n" {
		t.Errorf("modprobe would load %s", got)
	}
	p.sh("! modprobe -d x -S 6.1 -C /dev/null --show-depends unused")
}

func TestOneOfATreesKernelsIsChosenByVersion(t *testing.T) {
	stub := fixtures.ReadFile(t, fixtures.Stub(t))
	p := newProject(t, map[string]string{"root/boot/vmlinuz-6.1": stub + "older", "root/usr/lib/modules/6.2/vmlinuz": stub + "newer"})
	spec := func(version string) string {
		return fromRoot + `kernel "k" {;tree = tree.root;` + version + `;};uki "u" { kernel = kernel.k }`
	}
	fixtures.WantError(t, p.try(spec("")), "tree.root", "several kernels: 6.1, 6.2", "version")
	fixtures.WantError(t, p.try(spec(`version = "6.3"`)), "no kernel 6.3, only 6.1, 6.2")
	for version, want := range map[string]string{"6.1": "older", "6.2": "newer"} {
		p.build(spec(`version = "` + version + `"`))
		if !strings.HasSuffix(p.section(".linux"), want) || p.section(".uname") != version {
			t.Errorf("%s gives another kernel", version)
		}
	}
}

func TestFirmwareIsCopiedOrNamed(t *testing.T) {
	p := newProject(t, map[string]string{
		"vmlinuz":             "",
		"modules/card.ko":     someModule("firmware=card/a.bin;firmware=card/b-*.txt;firmware=card/absent.bin"),
		"modules/xhci-pci.ko": someModule("firmware=renesas_usb_fw.mem"),
		"fw/common.bin":       "linked\n", "fw/card/b-1.txt": "packed\n", "fw/unrelated.bin": "unrelated\n",
	})
	p.sh("ln -s ../common.bin fw/card/a.bin; zstd -q --rm fw/card/b-1.txt")
	spec := func(firmware, steps string) string {
		return `tree "fw" {;copy "/usr/lib/firmware" { from = "fw" };};` +
			`kernel "k" {;image = "vmlinuz";modules = "modules";` + firmware + `;};` +
			inInitramfs(someInit+";"+steps, `kernel = kernel.k;modules = ["card", "xhci_pci"]`)
	}
	p.build(spec("", ""))
	fixtures.WantText(t, p.warnings, "module card has none of its firmware (card/a.bin, card/b-*.txt, card/absent.bin)")
	if strings.Contains(p.warnings, "xhci") {
		t.Errorf("there is noise: %s", p.warnings)
	}

	const own = `file "/lib/firmware/card/a.bin" { content = "own\n" }`
	for _, test := range []struct{ firmware, steps, want string }{
		{`firmware = "fw"`, "", "linked\npacked\n"},
		{`firmware = tree.fw`, own, "own\npacked\n"},
		{"", own, "own\n"},
	} {
		p.build(spec(test.firmware, test.steps))
		got := p.sh("cpio -i --to-stdout 'lib/firmware/*' <out/i.initrd")
		if got != test.want || p.warnings != "" {
			t.Errorf("%+v gives %q, and the warnings %q", test, got, p.warnings)
		}
	}
}
