package sbom

import (
	"net/url"
	"testing"
)

func FuzzPackages(f *testing.F) {
	f.Add("Package: a\nVersion: 1:2\nSource: b (1)\nDescription: x\n more: y\n\nPackage: c\n", "ID=\"ubuntu\"\n")
	f.Fuzz(func(t *testing.T, control, release string) {
		for _, p := range Packages(control, release) {
			if u, err := url.Parse(p.PURL); err != nil || u.Scheme != "pkg" || u.Fragment != "" {
				t.Errorf("%q is no package URL (%v)", p.PURL, err)
			}
		}
	})
}
