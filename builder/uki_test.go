package builder_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

// section returns one of out/u.efi, as binutils reads it.
func (p *project) section(name string) string {
	p.Helper()
	p.sh("objcopy --dump-section " + name + "=section out/u.efi rest")
	return fixtures.ReadFile(p, p.path("section"))
}

func inUKI(arguments string) string {
	return `kernel "k" { image = "vmlinuz" };uki "u" {;kernel = kernel.k;` + arguments + `;};`
}

// x86Header returns the start of a kernel that keeps 2047 bytes of its command line.
func x86Header() string {
	header := make([]byte, 4096)
	copy(header[0x202:], "HdrS\x0f\x02")
	copy(header[0x238:], "\xff\x07")
	return string(header)
}

func TestSBATLinesAreMergedUnderOneHeader(t *testing.T) {
	const header = "sbat,1,SBAT Version,sbat,1,https://github.com/rhboot/shim/blob/main/SBAT.md\n"
	const linux = "linux,1,Linux,linux,6.1,none\n"
	var vendors string
	for i := range 200 { // more than the stub has room for
		vendors += fmt.Sprintf("acme.%d,1,Acme,os,1,none\n", i)
	}
	p := newProject(t, map[string]string{
		"kernel.csv": header + linux, "own.csv": strings.ReplaceAll(header+vendors, "\n", "\r\n"), "bad.csv": "acme,1\n",
	})
	p.sh("objcopy --update-section .sbat=kernel.csv " + fixtures.Stub(t) + " vmlinuz")
	p.sh("objcopy --dump-section .sbat=stub.csv --dump-section .sdmagic=magic " + fixtures.Stub(t) + " rest")
	stubs := strings.ReplaceAll(fixtures.ReadFile(t, p.path("stub.csv")), "\x00", "")

	for arguments, want := range map[string]string{"": stubs + linux, `sections = { ".sbat" = "own.csv" }`: stubs + linux + vendors} {
		p.build(inUKI(arguments))
		if got := p.section(".sbat"); got != want+"\x00" || p.warnings != "" {
			t.Errorf("%q gives\n%s\nand the warnings %q", arguments, got, p.warnings)
		}
		if p.sh("objdump -h out/u.efi | grep -c sbat") != "1\n" || p.section(".sdmagic") != fixtures.ReadFile(t, p.path("magic")) {
			t.Errorf("%q spoils the stub's sections", arguments)
		}
	}
	p.build(inUKI(`sections = { ".sbat" = "bad.csv" }`))
	fixtures.WantText(t, p.warnings, "shim will refuse u.efi", `"acme,1" is not`)
}

func TestCommandLineThatTheKernelWouldCutIsReported(t *testing.T) {
	p := newProject(t, map[string]string{"vmlinuz": x86Header()})
	options := func(length int) string {
		return fmt.Sprintf(`options = [%q, "root=/dev/vda"]`, strings.Repeat("x", length-len(" root=/dev/vda")))
	}
	p.build(inUKI(options(2047)))
	if p.warnings != "" {
		t.Errorf("a line that fits gives %s", p.warnings)
	}
	p.build(inUKI(options(2050)))
	fixtures.WantText(t, p.warnings, `has 2050 bytes, and the kernel cuts it after 2047, before "vda"`)

	err := p.try(`kernel "k" { image = "vmlinuz" };guest "g" {;kernel = kernel.k;` + options(2000) + `;}`)
	fixtures.WantError(t, err, `guest "g"`, "cuts it after 2047")
}

func TestMicrocodeAfterACompressedPartDrawsAWarning(t *testing.T) {
	p := newProject(t, map[string]string{"vmlinuz": x86Header(), "kernel/x86/microcode/AuthenticAMD.bin": "blob"})
	p.sh("find kernel | cpio -o -H newc >ucode.img; echo vmlinuz | cpio -o -H newc >plain.img; gzip -k plain.img")
	p.sh("cat ucode.img plain.img.gz >both.img")
	for initrds, hidden := range map[string]bool{
		`"plain.img.gz", "ucode.img"`:             true,
		`"plain.img", "plain.img.gz", "both.img"`: true,
		`"ucode.img", "plain.img.gz"`:             false,
		`"plain.img", "ucode.img", "plain.img"`:   false,
		`"both.img", "ucode.img"`:                 false,
	} {
		p.build(inUKI("initrds = [" + initrds + "]"))
		if strings.Contains(p.warnings, "will not find /kernel/x86/microcode/AuthenticAMD.bin") != hidden {
			t.Errorf("%s gives the warnings %q", initrds, p.warnings)
		}
	}
}
