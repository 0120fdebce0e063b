package builder_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

const (
	defaultEpoch = "1577836800"
	// withBytecode makes a folder and an archive of it, in which Python has compiled one of two modules.
	withBytecode = `mkdir d; echo x=1 >d/compiled.py; echo x=2 >d/other.py; touch -d @1700000000 d/*
		env -u SOURCE_DATE_EPOCH python3 -m compileall -q d/compiled.py; tar cf a.tar -C d .`
)

// extractors unpack out/f.FORMAT into x with another tool.
var extractors = map[string]string{
	"ext4":     "mkdir x; debugfs -R 'rdump / x' out/f.ext4",
	"squashfs": "unsquashfs -q -n -d x out/f.squashfs",
	"erofs":    "mkdir x; fsck.erofs --extract=x out/f.erofs",
}

// wantMtimes expects compiled.py to have kept its time.
func (p *project) wantMtimes(extract, other string) {
	p.Helper()
	got := p.sh("rm -rf x; (" + extract + ") >/dev/null 2>&1; stat -c %Y x/compiled.py x/other.py")
	if want := "1700000000\n" + other + "\n"; got != want {
		p.Errorf("after %s, the mtimes are %q, want %q", extract, got, want)
	}
}

func TestPythonsBytecodeStaysValid(t *testing.T) {
	p := newProject(t, nil)
	p.sh(withBytecode)
	for format, extract := range extractors {
		p.build(inFormat(format, `unpack "/" { from = "a.tar" }`))
		p.wantMtimes(extract, defaultEpoch)
		fixtures.WantText(t, p.sh("cd x; python3 -B -v -c 'import compiled' 2>&1"), "matches "+p.path("x/compiled.py"))
	}
	p.build(inFormat("erofs", `copy "/" { from = "d" }`))
	fixtures.WantText(t, p.warnings, "Python will ignore bytecode such as", `keep = ["mtimes"]`)
}

func TestMtimesAreKeptOnRequest(t *testing.T) {
	p := newProject(t, nil)
	p.sh(withBytecode)
	for i, step := range []string{`unpack "/" {;from = "a.tar";keep = ["mtimes"];}`, `copy "/" {;from = "d";keep = ["mtimes"];}`} {
		withInit := `;tree "with-init" {;` + step + `;program "/init" { from = "/bin/true" };}`
		p.build(inFormat("squashfs", step) + withInit + `;initramfs "i" { tree = tree.with-init }`)
		other := fmt.Sprint(1700000000 + i)
		p.wantMtimes(extractors["squashfs"], other)
		p.wantMtimes("mkdir x; cd x; cpio -im '*.py' <../out/i.initrd", other)
		if strings.Contains(p.warnings, "Python") {
			t.Errorf("the warnings are %q", p.warnings)
		}
		p.sh("touch -d @1700000001 d/other.py")
	}
}

func TestCommandSeesAndLeavesKeptMtimes(t *testing.T) {
	p := newSandboxProject(t, nil)
	p.sh(withBytecode)
	p.build(inFormat("erofs", busybox+`unpack "/" {;from = "a.tar";keep = ["mtimes"];}
		run { exec = "stat -c %Y other.py bin/busybox >seen && chmod 600 compiled.py && echo >>other.py" }`))
	p.wantMtimes(extractors["erofs"], defaultEpoch)
	if got := p.text("seen"); got != "1700000000\n"+defaultEpoch+"\n" {
		t.Errorf("the command saw %q", got)
	}
}
