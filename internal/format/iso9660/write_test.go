package iso9660

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

var options = Options{Label: "cidata", Time: time.Unix(1577836800, 0)}

func written(t *testing.T, files *tree.Tree) string {
	t.Helper()
	plan, err := Plan(files, options)
	fixtures.Check(t, err)
	return fixtures.WriteImage(t, plan)
}

func TestXorrisoAndLibarchiveExtractTheFolder(t *testing.T) {
	dir, files := fixtures.Folder(t, fixtures.POSIX)
	image := written(t, files)
	fixtures.WantText(t, fixtures.Judge(t, "blkid", "-p", image), `LABEL="cidata"`, `TYPE="iso9660"`)

	out := t.TempDir()
	fixtures.Judge(t, "xorriso", "-osirrox", "on", "-indev", image, "-extract", "/", out)
	fixtures.Judge(t, "diff", "-r", "--no-dereference", dir, out)
	out = t.TempDir()
	fixtures.Judge(t, "bsdtar", "-xf", image, "-C", out)
	fixtures.Judge(t, "diff", "-r", "--no-dereference", dir, out)
}

func TestRandomTreesReadBack(t *testing.T) {
	fixtures.Property(t, func(rt *rapid.T) {
		files := fixtures.RandomTree(rt, fixtures.POSIX)
		for name, n := range files.All() {
			n.Xattrs = nil
			// Hard links are known by the sectors that they share.
			if n.Kind != tree.Dir && (n.Kind != tree.File || n.Content.Size() == 0) {
				fixtures.Check(rt, files.Put(name, new(*n)))
			}
		}
		plan, err := Plan(files, options)
		fixtures.Check(rt, err)
		back, err := Read(plan)
		fixtures.Check(rt, err)
		fixtures.SameTree(rt, back.Tree, files, fixtures.POSIX)
	})
}

func TestLongLinksKeepEverySlash(t *testing.T) {
	targets := []string{"/", "dir/", "/a/./b", strings.Repeat("../", 300) + "a", strings.Repeat("x", 255) + "/y"}
	targets = append(targets, strings.Repeat("z/", 1500)+"a") // its entries take three continuation areas
	for length := 240; length < 252; length++ {
		targets = append(targets, strings.Repeat("x", length)+"/../"+strings.Repeat("ab/", 200)+"c")
	}
	files := tree.New()
	for i, target := range targets {
		fixtures.Check(t, files.Put(fmt.Sprint(i), &tree.Node{Kind: tree.Symlink, Perm: 0o777, Target: target}))
	}
	out := t.TempDir()
	fixtures.Judge(t, "bsdtar", "-xf", written(t, files), "-C", out)
	for i, want := range targets {
		if got, err := os.Readlink(filepath.Join(out, fmt.Sprint(i))); got != want {
			t.Errorf("a link to %q leads to %q (%v)", want, got, err)
		}
	}
}

func TestNamesStayApartWithoutRockRidge(t *testing.T) {
	long := strings.Repeat("n", 200)
	image := written(t, fixtures.Files(t, map[string]string{
		"user-data": "1", "user_data": "2", "User+Data/é.txt": "3", "a:b": "4", "a_b": "5", long + "1.txt": "6", long + "2.txt": "7",
	}))
	list := func(names string) string {
		return fixtures.Judge(t, "xorriso", "-read_fs", names, "-indev", image, "-find", "/")
	}
	fixtures.WantText(t, list("norock"),
		"'/user-data'", "'/user_data'", "'/User+Data/", "'/a_b'", "'/a_b_1'", "/"+long[:99]+".txt'", "/"+long[:97]+"_2.txt'")
	fixtures.WantText(t, list("ecma119"), "'/USER_DATA/_.TXT'", "'/USER_DATA_3'", "'/USER_DATA_4'", "NNN.TXT'", "NNN_2.TXT'")
}

func TestLargeFileHasSeveralExtents(t *testing.T) {
	large := layout.New(5 << 30)
	large.Put(large.Size()-3, []byte("end"))
	files := tree.New()
	fixtures.Check(t, files.Put("large", tree.NewFile(large, "")))
	image := written(t, files)
	fixtures.WantText(t, fixtures.Judge(t, "xorriso", "-indev", image, "-lsl"), "5368709120 Jan  1  2020 'large'")
	back, err := Read(fixtures.Open(t, image))
	fixtures.Check(t, err)
	end, err := tree.ReadAll(tree.Slice(back.Root.Child("large").Content, tree.Range{Offset: large.Size() - 3, Length: 3}))
	if string(end) != "end" {
		t.Errorf("the file ends with %q (%v)", end, err)
	}
}

func TestLabelThatDoesNotFitIsAnError(t *testing.T) {
	for _, label := range []string{strings.Repeat("a", 33), "é"} {
		_, err := Plan(tree.New(), Options{Label: label})
		fixtures.WantError(t, err, "32 characters of ASCII")
	}
}
