package builder_test

import (
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

func TestAKernelComesFromARepositoryWithNoApt(t *testing.T) {
	r := fixtures.NewRepository(t,
		fixtures.Deb{Name: "linux-image-generic", Fields: "Depends: linux-image-6.8-generic, linux-firmware"},
		fixtures.Deb{Name: "linux-image-6.8-generic", Fields: "Depends: linux-modules-6.8-generic"},
		fixtures.Deb{Name: "linux-modules-6.8-generic"},
	)
	for spec, entry := range map[string]string{
		`image { repository = repository.r };kernel "k" {}`:                            "package default kernel",
		`kernel "k" { repository = repository.r }`:                                     "package default kernel",
		`kernel "k" {;repository = repository.r;package = "linux-image-6.8-generic";}`: "package linux-image-6.8-generic",
	} {
		p := newProject(t, nil)
		p.useApt(nil)
		p.wantLockChanges(r.Block("r")+spec, false, entry+": added linux-image-6.8-generic 1", entry+": added linux-modules-6.8-generic 1")
	}
}
