package builder_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

func TestSBOMIsTheSameWhenAnInstallIsCached(t *testing.T) {
	t.Parallel()
	repository := fixtures.NewRepository(t, essentialDpkg(t))
	p := newSandboxProject(t, nil)
	p.opts.NoCache, p.opts.SBOM = false, true
	fixtures.BuildDeb(t, p.dir, fixtures.Deb{Name: "local"})
	unique := fmt.Sprintf(`file "/unique" { content = %q };`, p.dir)
	spec := repository.Block("r") + inFormat("erofs", unique+installStep(`"./local_1_all.deb"`))

	p.build(spec)
	first := fixtures.ReadFile(t, p.path("out/sbom.spdx.json"))
	fixtures.WantText(t, first, `"local_1_all.deb"`)
	p.build(spec)
	if strings.Contains(strings.Join(p.steps, "\n"), "installing") {
		t.Fatalf("the step was not cached: %q", p.steps)
	}
	if second := fixtures.ReadFile(t, p.path("out/sbom.spdx.json")); second != first {
		t.Errorf("the SBOM was:\n%s\nand from the cache it is:\n%s", first, second)
	}
}
