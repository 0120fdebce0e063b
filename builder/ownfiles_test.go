package builder_test

import (
	"net"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

func (p *project) filesInImage() string {
	p.Helper()
	return strings.Join(strings.Fields(p.sh(`unsquashfs -l -d '' "`+p.opts.Out+`/f.squashfs"`)), " ")
}

func TestNoImageHoldsTheLastOne(t *testing.T) {
	const spec = `copy "/" { from = "src" }`
	for _, out := range []string{"src", "src/out", "link", "link/out", "."} {
		p := newProject(t, map[string]string{"src/mine": "text"})
		p.sh("ln -s src link")
		p.opts.Out, p.opts.Checksums = p.path(out), true
		p.opts.Env = []string{"XDG_CACHE_HOME=" + p.path("src")}
		p.build(inFormat("erofs", spec))
		for _, p.opts.NoCache = range []bool{false, true} {
			p.build(inFormat("squashfs", spec))
			if got := p.filesInImage(); got != "/mine" {
				t.Errorf("with the output in %s, the image has %s", out, got)
			}
		}
	}
}

func TestOutputsAreNotInputs(t *testing.T) {
	p := newProject(t, nil)
	p.build(inFormat("squashfs", `file "/a" { content = "" }`))
	p.sh("ln -s out/f.squashfs link; mkdir src; cp -r out src/old")
	for from, want := range map[string]string{
		"link":              "is also where filesystem.f is written",
		"out/manifest.json": "describes the last build",
	} {
		fixtures.WantError(t, p.try(inFormat("squashfs", `copy "/x" { from = "`+from+`" }`)), want)
	}
	p.build(inFormat("squashfs", `copy "/" { from = "src" }`))
	fixtures.WantText(t, p.warnings, "src/old holds the outputs of another build")
}

func TestSpecialFilesAreRefusedByName(t *testing.T) {
	p := newProject(t, map[string]string{
		"layout/oci-layout": "{}",
		"main.c":            "int f(void); int main(void) { return f(); }",
		"f.c":               "int f(void) { return 0; }",
	})
	t.Chdir(p.dir) // a socket's path must be short
	listener, err := net.Listen("unix", "socket")
	fixtures.Check(t, err)
	defer listener.Close()
	p.sh(`mkfifo pipe layout/index.json
		gcc -shared -o libf.so f.c; gcc -o main main.c -L. -lf -Wl,-rpath,'$ORIGIN'; rm libf.so; mkfifo libf.so`)
	for step, want := range map[string]string{
		`program "/x" { from = "pipe" }`:      "pipe is not a regular file, but a named pipe",
		`program "/x" { from = "/dev/zero" }`: "/dev/zero is not a regular file, but a device",
		`program "/x" { from = "main" }`:      "libf.so is not a regular file, but a named pipe",
		`unpack "/" { from = "layout" }`:      "index.json is not a regular file, but a named pipe",
		`unpack "/" { from = "socket" }`:      "socket is not a regular file, but a socket",
		`copy "/x" { from = "socket" }`:       "socket is not a regular file, but a socket",
	} {
		fixtures.WantError(t, p.try(inFormat("ext4", step)), want)
	}
	p.build(inFormat("ext4", `copy "/x" { from = "pipe" }`))
	fixtures.WantText(t, p.debugfs("stat x")+p.warnings, "FIFO", "nothing is read from it")
}
