package tarfile

import (
	"strings"
	"testing"
	"time"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

func planned(t *testing.T, files *tree.Tree) string {
	t.Helper()
	plan, err := Plan(files, time.Unix(1577880000, 0))
	fixtures.Check(t, err)
	return fixtures.WriteImage(t, plan)
}

func TestGNUAndBSDTarExtractAPlannedFolder(t *testing.T) {
	dir, files := fixtures.Folder(t, fixtures.POSIX)
	archive := planned(t, files)
	for _, program := range []string{"tar", "bsdtar"} {
		out := t.TempDir()
		fixtures.Judge(t, program, "-xf", archive, "-C", out)
		fixtures.Judge(t, "diff", "-r", "--no-dereference", dir, out)
	}
}

func TestGNUTarListsWhatNeedsPrivilege(t *testing.T) {
	rights := acl{unnamed(tagOwner): 7, keyOf(tagUser, 54321): 5, unnamed(tagOwningGroup): 0, unnamed(tagMask): 5, unnamed(tagOther): 1}
	files := tree.New()
	for name, n := range map[string]*tree.Node{
		"disk":  {Kind: tree.BlockDevice, Perm: 0o600, Major: 259, Minor: 74565},
		"fifo":  {Kind: tree.FIFO, Perm: 0o600},
		"large": tree.NewFile(layout.New(9<<30), ""),
		"program": {
			Kind: tree.File, Perm: 0o4751, UID: 4_000_000_000, GID: 70_000, Content: tree.Bytes("code"),
			Xattrs: map[string]string{"security.capability": "\x01\x00\x00", "user.a=b%": "12", accessACLXattr: rights.encode()},
		},
	} {
		fixtures.Check(t, files.Put(name, n))
	}
	fixtures.Check(t, files.Link("second", "program"))
	listing := fixtures.Judge(t, "env", "TZ=UTC", "tar", "--acls", "--xattrs", "--xattrs-include=*", "-tvvf", planned(t, files))
	fixtures.WantText(t, strings.Join(strings.Fields(listing), " "),
		"259,74565 2020-01-01 12:00 ./disk", "prw-------", "9663676416 2020-01-01 12:00 ./large",
		"-rwsr-x--x+ 4000000000/70000 4 ", "x: 3 security.capability", "x: 2 user.a=b%", "./second link to ./program",
		"a: user::rwx,user:54321:r-x,group::---,mask::r-x,other::--x")
}
