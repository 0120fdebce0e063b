package builder_test

import (
	"testing"

	"github.com/bootproof/bootproof/builder"
	"github.com/bootproof/bootproof/fixtures"
)

func TestCompressedDiskThatIsBuiltAloneGetsANewBlockMap(t *testing.T) {
	p := newProject(t, map[string]string{"file": "old"})
	text := diskWith(`outputs = ["gzip", "qcow2"]`, `image = "file"`)
	p.build(text)

	p.write("file", "newer")
	spec := p.load(text)
	targets, err := builder.Targets(spec, "d.img.gz")
	fixtures.Check(t, err)
	p.opts.NoCache = true
	_, err = builder.Build(t.Context(), spec, targets, p.opts)
	fixtures.Check(t, err)
	p.sh("bmaptool copy --bmap out/d.img.bmap out/d.img.gz copy.img; cmp copy.img out/d.img")
	p.sh("if grep d.qcow2 out/manifest.json; then exit 1; fi")
}
