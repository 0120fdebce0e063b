package builder_test

import (
	"archive/tar"
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/builder"
	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/specs"
)

// A project is a folder of inputs with a cache of its own.
type project struct {
	*testing.T
	dir      string
	opts     builder.Options
	warnings string
	steps    []string
}

func newProject(t *testing.T, files map[string]string) *project {
	t.Helper()
	p := &project{T: t, dir: fixtures.WriteFiles(t, files)}
	p.opts = builder.Options{
		Out: p.path("out"), Env: []string{"XDG_CACHE_HOME=" + t.TempDir()},
		Warn: func(message string) { p.warnings += message + "\n" }, Progress: func(step string) { p.steps = append(p.steps, step) },
	}
	return p
}

func (p *project) path(name string) string { return filepath.Join(p.dir, name) }

func (p *project) write(name, content string) {
	p.Helper()
	fixtures.Check(p, os.WriteFile(p.path(name), []byte(content), 0o644))
}

// sh runs a script in the project's folder.
func (p *project) sh(script string) string {
	p.Helper()
	cmd := fixtures.Command(p, "sh", "-ec", "PATH=$PATH:/usr/sbin:/sbin; "+script)
	cmd.Dir = p.dir
	return fixtures.Output(p, cmd)
}

// load loads a spec in which ; stands for a line break.
func (p *project) load(text string) *specs.Spec {
	p.Helper()
	p.write("s.hcl", strings.ReplaceAll(text, ";", "\n"))
	spec, err := specs.Load("s.hcl", specs.Options{Dir: p.dir})
	fixtures.Check(p, err)
	return spec
}

func (p *project) try(text string) error {
	p.Helper()
	spec := p.load(text)
	p.warnings, p.steps = "", nil
	_, err := builder.Build(p.Context(), spec, spec.Artifacts, p.opts)
	return err
}

func (p *project) build(text string) {
	p.Helper()
	fixtures.Check(p, p.try(text))
}

// inFormat returns a spec that puts a tree of these steps in out/f.FORMAT.
func inFormat(format, steps string) string {
	return `tree "t" {;` + steps + `;};filesystem "f" {;tree = tree.t;format = "` + format + `";}`
}

// debugfs returns what e2fsprogs says of out/f.ext4.
func (p *project) debugfs(request string) string {
	p.Helper()
	return fixtures.Judge(p, "debugfs", "-R", request, p.path("out/f.ext4"))
}

type member struct {
	tar.Header
	content string
}

func file(name, content string) member {
	return member{tar.Header{Name: name, Mode: 0o644, Size: int64(len(content))}, content}
}

func link(kind byte, name, target string) member {
	return member{Header: tar.Header{Typeflag: kind, Name: name, Linkname: target}}
}

func archive(t *testing.T, members ...member) string {
	t.Helper()
	var buf bytes.Buffer
	w := tar.NewWriter(&buf)
	for _, m := range members {
		fixtures.Check(t, w.WriteHeader(&m.Header))
		_, err := w.Write([]byte(m.content))
		fixtures.Check(t, err)
	}
	fixtures.Check(t, w.Close())
	return buf.String()
}

func TestSameBytesWhateverTheHostDid(t *testing.T) {
	var sums []string
	for _, script := range []string{
		"umask 022; mkdir -p in/d; echo 1 >in/a; echo 2 >in/b; echo 3 >in/d/c; truncate -s 3M in/hole",
		"umask 002; mkdir in; head -c 3M /dev/zero >in/hole; echo 2 >in/b; mkdir in/d; echo 3 >in/d/c; echo 1 >in/a; touch -d 2001-02-03 in/*",
	} {
		p := newProject(t, nil)
		p.sh(script)
		p.opts.SBOM, p.opts.Checksums = true, true
		p.build(`tree "t" {;copy "/" { from = "in" };};filesystem "f" {;for_each = ["fat", "ext4", "squashfs", "erofs"];format = each.key;tree = tree.t;}
			disk "d" {;outputs = ["qcow2", "iso", "zstd"];partition "esp" { type = "esp" };partition "p" { image = filesystem.f["erofs"] };partition "h" { verity = "p" };}`)
		sums = append(sums, p.sh("sha256sum out/*"))
	}
	if sums[0] != sums[1] {
		t.Errorf("two builds differ:\n%s\n%s", sums[0], sums[1])
	}
}

func TestFATCaseCollisionNamesBothSteps(t *testing.T) {
	err := newProject(t, nil).try(inFormat("fat", `file "/EFI/BOOT/BOOTX64.EFI" { content = "a" };file "/EFI/boot/bootx64.efi" { content = "b" }`))
	fixtures.WantError(t, err, "s.hcl:2", "s.hcl:3")
}

func TestOutputIsNeverAnInput(t *testing.T) {
	p := newProject(t, nil)
	spec := inFormat("ext4", `copy "/" { from = "." }`)
	p.build(spec)
	p.build(spec)
	if listing := p.debugfs("ls -p /"); strings.Contains(listing, "/out/") {
		t.Errorf("the output folder was copied:\n%s", listing)
	}
	fixtures.WantError(t, p.try(inFormat("ext4", `copy "/old" { from = "out/f.ext4" }`)), "is also where filesystem.f is written")
}
