package builder_test

import (
	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/format/erofs"
	"github.com/bootproof/bootproof/internal/tree"
)

// built returns the tree in out/f.erofs.
func (p *project) built() *tree.Tree {
	p.Helper()
	volume, err := erofs.Read(fixtures.Open(p, p.path("out/f.erofs")))
	fixtures.Check(p, err)
	return volume.Tree
}

// text returns a file of out/f.erofs.
func (p *project) text(name string) string {
	p.Helper()
	n, err := p.built().Resolve(name)
	fixtures.Check(p, err)
	data, err := tree.ReadAll(n.Content)
	fixtures.Check(p, err)
	return string(data)
}

func (p *project) wantMissing(names ...string) {
	p.Helper()
	built := p.built()
	for _, name := range names {
		if _, err := built.Lookup(name); err == nil {
			p.Errorf("the image has %s", name)
		}
	}
}
