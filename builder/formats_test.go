package builder_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/builder"
	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/specs"
)

// Each of these specs takes the name of a format.
const (
	filesystemSpec = `filesystem "f" {;format = %q;size = "%dMiB";}`
	outputSpec     = `disk "d" {;outputs = [%q];partition "esp" { type = "esp" };}`
)

// choices returns the names that specs offers in place of the wrong one in a spec.
func (p *project) choices(wrongSpec string) []string {
	p.Helper()
	p.write("s.hcl", strings.ReplaceAll(wrongSpec, ";", "\n"))
	_, err := specs.Load("s.hcl", specs.Options{Dir: p.dir})
	fixtures.WantError(p, err, "choose from ")
	list := regexp.MustCompile(`choose from (\w+(?:, \w+)*)`).FindStringSubmatch(err.Error())[1]
	return strings.Split(list, ", ")
}

func TestEveryFilesystemOfASpecCanBeBuilt(t *testing.T) {
	p := newProject(t, nil)
	for _, format := range p.choices(fmt.Sprintf(filesystemSpec, "no such format", 40)) {
		p.build(fmt.Sprintf(filesystemSpec, format, 40))
		if format == "tar" || format == "cpio" {
			fixtures.WantText(t, p.sh("bsdtar -tvvf out/f."+format), format)
			continue
		}
		found := p.sh("blkid -p -o export out/f." + format)
		fixtures.WantText(t, strings.ToLower(found), format+"\n")
	}
}

func TestEveryOutputOfASpecCanBeBuilt(t *testing.T) {
	p := newProject(t, nil)
	for _, format := range p.choices(fmt.Sprintf(outputSpec, "no such format")) {
		p.build(fmt.Sprintf(outputSpec, format))
		fixtures.WantText(t, fixtures.ReadFile(t, p.path("out/manifest.json")), fmt.Sprintf(`"kind": %q`, format))
	}
}

func TestUnknownFormatIsAnError(t *testing.T) {
	const text = `filesystem "f" { format = "fat" }
		disk "d" {;outputs = ["zstd"];partition "p" { format = "fat" };}`
	for _, format := range []string{"", "fat64", "zfs"} {
		for target, spoil := range map[string]func(specs.Artifact){
			"f.fat":     func(a specs.Artifact) { a.(*specs.Filesystem).Format = specs.FilesystemFormat(format) },
			"d.img":     func(a specs.Artifact) { a.(*specs.Disk).Partitions[0].Volume.Format = specs.FilesystemFormat(format) },
			"d.img.zst": func(a specs.Artifact) { a.(*specs.Export).Format = specs.ExportFormat(format) },
		} {
			p := newProject(t, nil)
			spec := p.load(text)
			targets, err := builder.Targets(spec, target)
			fixtures.Check(t, err)
			spoil(targets[0])
			_, err = builder.Build(t.Context(), spec, targets, p.opts)
			fixtures.WantError(t, err, "s.hcl:", fmt.Sprintf("format %q is not known", format))
		}
	}
}
