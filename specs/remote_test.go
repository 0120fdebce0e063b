package specs_test

import (
	"fmt"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/specs"
)

func TestOtherToolsNamesForLocalImagesAreExplained(t *testing.T) {
	loadFrom := func(from string) (*specs.Spec, error) {
		text := fmt.Sprintf("tree \"t\" {\nunpack \"/\" { from = %q }\n}", from)
		dir := fixtures.WriteFiles(t, map[string]string{"s.hcl": text, "app/oci-layout": "", "debian/rules": "", "saved.tar": ""})
		return specs.Load(".", specs.Options{Dir: dir})
	}
	_, err := loadFrom("docker-archive:saved.tar")
	fixtures.WantError(t, err, `write from = "saved.tar"`)
	_, err = loadFrom("oci:app:v1")
	fixtures.WantError(t, err, `write from = "app" and tag = "v1"`)

	spec, err := loadFrom("app:v1")
	fixtures.Check(t, err)
	fixtures.WantText(t, fmt.Sprint(spec.Warnings), "is looked up in a registry", `from = "app" and tag = "v1"`)

	for _, from := range []string{"docker://app:v1", "oci://app:v1", "debian:12"} {
		spec, err := loadFrom(from)
		fixtures.Check(t, err)
		if len(spec.Warnings) > 0 {
			t.Errorf("%s draws %v", from, spec.Warnings)
		}
	}
}
