package tree_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/tree"
)

func link(target string) *tree.Node { return &tree.Node{Kind: tree.Symlink, Target: target} }

func paths(tr *tree.Tree) string {
	var all []string
	for name := range tr.All() {
		all = append(all, name)
	}
	return strings.Join(all, " ")
}

func TestLinksAndDotsResolveInsideTheTree(t *testing.T) {
	tr := tree.New()
	fixtures.Check(t, tr.Put("/lib", link("usr/lib")))
	fixtures.Check(t, tr.Put("/usr/up", link("../../../etc")))
	fixtures.Check(t, tr.Put("/usr/abs", link("/etc")))
	for _, name := range []string{"/lib/a", "/usr/up/b", "/usr/abs/c", "../../d"} {
		fixtures.Check(t, tr.Put(name, tree.NewFile(tree.Bytes(nil), "")))
	}
	fixtures.Check(t, tr.Put("/lib", tree.NewDir("")))
	if got, want := paths(tr), "/ /d /etc /etc/b /etc/c /lib /usr /usr/abs /usr/lib /usr/lib/a /usr/up"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	if n, _ := tr.Lookup("/lib"); n.Kind != tree.Symlink {
		t.Errorf("a directory replaced the link to a directory")
	}
	_, err := tr.Resolve("/lib/x/y")
	fixtures.WantError(t, err, "/usr/lib/x/y is not in the tree")
}

func TestRefusesWhatWouldLoseEntriesOrBreakLinux(t *testing.T) {
	tr := fixtures.Files(t, map[string]string{"/d/f": ""})
	fixtures.Check(t, tr.Put("/loop", link("loop")))
	file := tree.NewFile(tree.Bytes(nil), "")
	fixtures.WantError(t, tr.Put("/d", file), "directory with entries")
	fixtures.WantError(t, tr.Put("/", file), "must be a directory")
	fixtures.WantError(t, tr.Put("/d/f/g", file), "/d/f is a file")
	fixtures.WantError(t, tr.Put("/loop/x", file), "loop")
	fixtures.WantError(t, tr.Put(strings.Repeat("n", 256), file), "255 bytes")
	fixtures.WantError(t, tr.Put("/l", link("")), "target")
	fixtures.WantError(t, tr.Link("/h", "/gone"), "/gone is not in the tree")
	fixtures.WantError(t, tr.Link("/h", "/d"), "is a directory")
	fixtures.WantError(t, tr.Remove("/gone"), "not in the tree")
}

func TestGraftCopiesAndKeepsHardLinks(t *testing.T) {
	base := fixtures.Files(t, map[string]string{"/d/a": "x"})
	fixtures.Check(t, base.Link("/b", "/d/a"))
	tr := tree.New()
	fixtures.Check(t, tr.Graft("/in", base))
	a, _ := tr.Lookup("/in/d/a")
	if b, _ := tr.Lookup("/in/b"); a == nil || a != b {
		t.Error("the hard link came apart")
	}
	fixtures.Check(t, tr.Remove("/in/d/a"))
	if got := paths(base); got != "/ /b /d /d/a" {
		t.Errorf("the original changed: %s", got)
	}
}

func TestHolesDependOnTheBytesAlone(t *testing.T) {
	const size = 4<<20 + 10
	dense := make(tree.Bytes, size)
	f, err := os.Create(filepath.Join(t.TempDir(), "sparse"))
	fixtures.Check(t, err)
	defer f.Close()
	for _, at := range []int64{65535, 65536, 2<<20 + 5000, size - 1} {
		dense[at] = 1
		_, err := f.WriteAt([]byte{1}, at)
		fixtures.Check(t, err)
	}
	want := []tree.Range{{0, 128 << 10}, {2 << 20, 64 << 10}, {4 << 20, 10}}
	info, err := f.Stat()
	fixtures.Check(t, err)
	for _, c := range []tree.Content{dense, &tree.HostFile{Path: f.Name(), Length: size, Modified: info.ModTime().UnixNano()}, fixtures.Open(t, f.Name())} {
		if got, err := tree.DataRanges(c); err != nil || !slices.Equal(got, want) {
			t.Errorf("%T: ranges %v (%v), want %v", c, got, err, want)
		}
	}
}

func TestAFileThatChangesIsAnError(t *testing.T) {
	path := filepath.Join(fixtures.WriteFiles(t, map[string]string{"f": "12345"}), "f")
	info, err := os.Stat(path)
	fixtures.Check(t, err)
	now := info.ModTime().UnixNano()
	for _, planned := range []tree.HostFile{{Length: 4, Modified: now}, {Length: 6, Modified: now}, {Length: 5, Modified: now - 1}} {
		planned.Path = path
		_, err := tree.ReadAll(&planned)
		fixtures.WantError(t, err, path, "changed while it was being read")
	}
}
