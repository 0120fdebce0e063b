package builder_test

import (
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

func TestALockFollowsACommandThatRemovesAPackage(t *testing.T) {
	t.Parallel()
	r := fixtures.NewRepository(t, essentialDpkg(t),
		fixtures.Deb{Name: "old"},
		fixtures.Deb{Name: "rival", Fields: "Conflicts: old"},
		fixtures.Deb{Name: "friend", Fields: "Depends: old"},
	)
	spec := func(command, last string) string {
		return r.Block("r") + inFormat("erofs", installStep(`"old"`)+`run { exec = "`+command+`" };`+installStep(last))
	}
	p := newSandboxProject(t, nil)
	p.opts.NoCache, p.opts.Locked = false, true

	_, err := p.tryLock(spec("echo", `"rival"`), false)
	fixtures.WantError(t, err, "conflicts with the installed old 1")
	replacing := spec("dpkg --purge old", `"rival"`)
	p.wantLockChanges(replacing, true, "install tree.t: added (packages: 2)", "install tree.t #2: added (packages: 1)")
	p.build(replacing)
	p.wantMissing("var/lib/dpkg/info/old.list")

	// Here the choice can be made without the command, so only a build finds that it was wrong.
	needing := spec("dpkg --purge old", `"friend"`)
	_, err = p.tryLock(needing, false)
	fixtures.Check(t, err)
	fixtures.WantError(t, p.try(needing), "build once without --locked")
}
