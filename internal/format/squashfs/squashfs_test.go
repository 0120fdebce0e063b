package squashfs

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

var methods = []compression.Method{compression.Zstd, compression.Gzip, compression.XZ, compression.LZ4}

func write(t testing.TB, tr *tree.Tree, m compression.Method) string {
	t.Helper()
	f, err := os.Create(filepath.Join(t.TempDir(), "image"))
	fixtures.Check(t, err)
	fixtures.Check(t, Write(t.Context(), f, tr, Options{Compression: m, Time: time.Unix(1577836800, 0)}))
	fixtures.Check(t, f.Close())
	return f.Name()
}

func read(t *testing.T, path string) *tree.Tree {
	t.Helper()
	v, err := Read(fixtures.Open(t, path))
	fixtures.Check(t, err)
	return v.Tree
}

func TestUnsquashfsReadsBackRandomTrees(t *testing.T) {
	fixtures.Property(t, func(rt *rapid.T) {
		tr := fixtures.RandomTree(rt, fixtures.POSIX)
		image := write(t, tr, rapid.SampledFrom(methods).Draw(rt, "method"))
		lines := strings.Split(fixtures.Judge(rt, "unsquashfs", "-lln", "-d", "", image), "\n")
		cat, contents := []string{"-no-wildcards", "-cat", image}, ""
		for name, n := range tr.All() {
			size := fmt.Sprint(len(n.Target))
			switch n.Kind {
			case tree.File:
				size, cat, contents = fmt.Sprint(n.Content.Size()), append(cat, name), contents+string(n.Content.(tree.Bytes))
			case tree.CharDevice, tree.BlockDevice:
				size = fmt.Sprint(n.Major, ",") // it does not show the high bits of a minor number
			default:
			}
			fixtures.WantText(rt, lines[0], fmt.Sprintf(" %d/%d ", n.UID, n.GID), "2020-01-01 00:00 "+strings.TrimSuffix(name, "/"), n.Target)
			if n.Kind != tree.Dir && n.Minor < 256 {
				fixtures.WantText(rt, lines[0], " "+size)
			}
			lines = lines[1:]
		}
		if contents != "" && fixtures.Judge(rt, "unsquashfs", cat...) != contents {
			rt.Fatalf("the files have other content")
		}
		fixtures.SameTree(rt, read(t, image), tr, fixtures.POSIX)
	})
}

func TestOneFileAndAnEmptyDirectory(t *testing.T) {
	tr := fixtures.Files(t, map[string]string{"/file": "content"})
	fixtures.Check(t, tr.Put("/empty", tree.NewDir("")))
	file, _ := tr.Lookup("/file")
	file.SetXattr("user.note", "kept")
	file.SetXattr("system.posix_acl_access", "dropped")
	out := filepath.Join(t.TempDir(), "out")
	fixtures.Judge(t, "unsquashfs", "-d", out, write(t, tr, compression.Zstd))
	fixtures.WantText(t, fixtures.Judge(t, "getfattr", "-d", out+"/file")+fixtures.Judge(t, "find", out, "-empty"), `user.note="kept"`, "/empty")
	fixtures.Judge(t, "unsquashfs", "-l", write(t, tree.New(), compression.Zstd))
}

func TestDuplicatesFragmentsAndHolesTakeNoRoom(t *testing.T) {
	tr := fixtures.Files(t, map[string]string{"/a": string(fixtures.Noise(1, 1<<20)), "/copy": string(fixtures.Noise(1, 1<<20))})
	for i := range 2000 {
		fixtures.Check(t, tr.Put(fmt.Sprint("/small/", i), tree.NewFile(tree.Bytes(fmt.Sprint(strings.Repeat("the same words ", 20), i)), "")))
	}
	sparse := layout.New(5<<30 + 3)
	sparse.Put(5<<30, []byte("end"))
	fixtures.Check(t, tr.Put("/sparse", tree.NewFile(sparse, "")))
	image := write(t, tr, compression.Zstd)
	if size := fixtures.Open(t, image).Size(); size > 1<<20+64<<10 {
		t.Errorf("the image has %d bytes", size)
	}
	out := filepath.Join(t.TempDir(), "out")
	fixtures.Judge(t, "unsquashfs", "-d", out, image, "sparse")
	if at, err := tree.Mismatch(fixtures.Open(t, out+"/sparse"), sparse); at >= 0 || err != nil {
		t.Errorf("the sparse file differs at %d (%v)", at, err)
	}
}

func TestBytesDoNotDependOnTheCores(t *testing.T) {
	_, tr := fixtures.Folder(t, fixtures.POSIX)
	for _, m := range methods {
		before := runtime.GOMAXPROCS(1)
		one := write(t, tr, m)
		runtime.GOMAXPROCS(7)
		fixtures.Judge(t, "cmp", one, write(t, tr, m))
		runtime.GOMAXPROCS(before)
	}
}
