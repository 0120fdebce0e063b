package erofs

import (
	"io/fs"
	"maps"
	"path/filepath"
	"testing"
	"time"

	reference "github.com/erofs/go-erofs"
	"github.com/google/uuid"
	"pgregory.net/rapid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/tree"
)

var options = Options{Label: "label", UUID: uuid.MustParse("01234567-89ab-4def-8123-456789abcdef"), Time: time.Unix(1577836800, 0)}

func TestFsckAndAnotherReaderAcceptRandomTrees(t *testing.T) {
	fixtures.Property(t, func(rt *rapid.T) {
		tr := fixtures.RandomTree(rt, fixtures.POSIX)
		image, err := Plan(tr, options)
		fixtures.Check(rt, err)
		fixtures.Judge(rt, "fsck.erofs", "--extract", fixtures.WriteImage(t, image))

		files, err := reference.Open(tree.NewReader(image))
		fixtures.Check(rt, err)
		links := tr.Links()
		for name, n := range tr.All() {
			info, err := fs.Lstat(files, filepath.Join(".", name))
			fixtures.Check(rt, err)
			got := info.Sys().(*reference.Stat)
			if got.UID != n.UID || got.GID != n.GID || got.Nlink != links[n] || got.Mtime != 1577836800 || !maps.Equal(got.Xattrs, n.Xattrs) {
				rt.Fatalf("%s is %+v, want %+v", name, got, n)
			}
			if n.Kind == tree.File {
				if data, err := fs.ReadFile(files, name[1:]); err != nil || string(data) != string(n.Content.(tree.Bytes)) {
					rt.Fatalf("%s has other content (%v)", name, err)
				}
			}
		}
		back, err := Read(image)
		fixtures.Check(rt, err)
		fixtures.SameTree(rt, back.Tree, tr, fixtures.POSIX)
	})
}

func TestFsckExtractsTheFolder(t *testing.T) {
	dir, tr := fixtures.Folder(t, fixtures.POSIX)
	plan, err := Plan(tr, options)
	fixtures.Check(t, err)
	image, out := fixtures.WriteImage(t, plan), filepath.Join(t.TempDir(), "out")
	fixtures.Judge(t, "fsck.erofs", "--extract="+out, image)
	// fsck.erofs 1.5 leaves out holes when it extracts. The kernel and the other reader judge those.
	fixtures.Judge(t, "diff", "-r", "--no-dereference", "-x", "sparse", dir, out)
	fixtures.WantText(t, fixtures.Judge(t, "blkid", "-p", image), `LABEL="label"`, options.UUID.String())
	if plan.Size() > 1<<20 {
		t.Errorf("the image has %d bytes, so its hole was stored", plan.Size())
	}
}
