package fat

import (
	"fmt"
	"io/fs"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// build writes a filesystem and returns it with what fsck.fat says of it.
func build(t *testing.T, tr *tree.Tree, opts Options) (image, report string) {
	t.Helper()
	plan, kind, err := Plan(tr, opts)
	fixtures.Check(t, err)
	image = fixtures.WriteImage(t, plan)
	return image, fsck(t, image, kind)
}

func fsck(t fixtures.T, image string, kind Type) string {
	t.Helper()
	report := fixtures.Judge(t, "fsck.fat", "-nv", image)
	fixtures.WantText(t, report, fmt.Sprintf("%d bit entries", kind))
	if strings.Contains(report, "Warning") {
		t.Fatalf("fsck.fat:\n%s", report)
	}
	return report
}

func compare(t fixtures.T, image, dir string, tr *tree.Tree) {
	t.Helper()
	fixtures.Judge(t, "mcopy", "-s", "-n", "-i", image, "::/", dir)
	count := 0
	fixtures.Check(t, filepath.WalkDir(dir, func(string, fs.DirEntry, error) error { count++; return nil }))
	for name, n := range tr.All() {
		count--
		if n.Kind == tree.File && fixtures.ReadFile(t, dir, name) != string(n.Content.(tree.Bytes)) {
			t.Fatalf("%s has other content", name)
		}
	}
	if count != 0 {
		t.Fatalf("mcopy found %d more entries than the tree has", count)
	}
}

func TestMtoolsReadsBackRandomTrees(t *testing.T) {
	fixtures.Property(t, func(rt *rapid.T) {
		tr := fixtures.RandomTree(rt, fixtures.FilesOnly)
		plan, kind, err := Plan(tr, Options{
			Type:       rapid.SampledFrom([]Type{Auto, FAT12, FAT16, FAT32}).Draw(rt, "type"),
			SectorSize: rapid.SampledFrom([]int64{512, 4096}).Draw(rt, "sector"),
			Label:      rapid.SampledFrom([]string{"", "ESP", "my boot"}).Draw(rt, "label"),
		})
		fixtures.Check(rt, err)
		image := fixtures.WriteImage(t, plan)
		fsck(rt, image, kind)
		compare(rt, image, t.TempDir(), tr)
	})
}

func TestTypeFollowsTheClusterCount(t *testing.T) {
	tr := fixtures.Files(t, map[string]string{"/EFI/BOOT/BOOTX64.EFI": "program"})
	for edge, want := range map[int64][2]int{4150 * 512: {12, 16}, 66590 * 512: {16, 32}} {
		seen := map[int]bool{}
		for size := edge - 24*512; size <= edge+24*512; size += 512 {
			image, report := build(t, tr, Options{Size: size})
			clusters, _ := strconv.Atoi(regexp.MustCompile(`(\d+) data clusters`).FindStringSubmatch(report)[1])
			if clusters == 4085 || clusters == 4086 {
				t.Errorf("size %d gives %d clusters, which readers disagree on", size, clusters)
			}
			bits, _ := strconv.Atoi(regexp.MustCompile(`(\d+) bit entries`).FindStringSubmatch(report)[1])
			seen[bits] = true
			fixtures.WantText(t, fixtures.Judge(t, "mtype", "-i", image, "::/EFI/BOOT/BOOTX64.EFI"), "program")
		}
		if !seen[want[0]] || !seen[want[1]] {
			t.Errorf("the sweep around %d saw types %v, want %v", edge, seen, want)
		}
	}
}

func TestForcedFAT32NamesTheSmallestSize(t *testing.T) {
	for _, c := range []struct {
		mib, sector int64
		needs       string
	}{
		{32, 512, "takes 33 MiB"},
		{33, 512, ""},
		{256, 512, ""},
		{260, 512, ""},
		{256, 4096, "takes 257 MiB"},
		{257, 4096, ""},
		{260, 4096, ""},
	} {
		opts := Options{Type: FAT32, Size: c.mib * bytesize.MiB, SectorSize: c.sector}
		if c.needs == "" {
			_, report := build(t, tree.New(), opts)
			fixtures.WantText(t, report, fmt.Sprintf(" %d bytes per logical sector", c.sector))
			continue
		}
		_, _, err := Plan(tree.New(), opts)
		fixtures.WantError(t, err, "65525 clusters", c.needs)
	}
}

func TestAliasesAvoidEveryOtherName(t *testing.T) {
	files := map[string]string{"/firmware": "1", "/firmware_extra": "2", "/a.conf": "3", "/LINUX-~1.CON": "4", "/linux-~2.con": "5"}
	for i := range 120 {
		files[fmt.Sprintf("/linux-6.1.0-%d.conf", i)] = fmt.Sprint("entry ", i)
	}
	tr := fixtures.Files(t, files)
	image, _ := build(t, tr, Options{})
	compare(t, image, t.TempDir(), tr)
	for alias, want := range map[string]string{"LINUX-~1.CON": "4", "LINUX-~2.CON": "5", "LINUX-~3.CON": "entry 0"} {
		if got := fixtures.Judge(t, "mtype", "-i", image, "::/"+alias); got != want {
			t.Errorf("%s holds %q, want %q", alias, got, want)
		}
	}
}

func TestRootDirectoryGrowsOnFAT16(t *testing.T) {
	files := map[string]string{}
	for i := range 2000 {
		files[fmt.Sprint("/a rather long name ", i)] = "x"
	}
	tr := fixtures.Files(t, files)
	image, _ := build(t, tr, Options{Type: FAT16})
	compare(t, image, t.TempDir(), tr)
}

func TestDirectoriesThatDifferInCaseMerge(t *testing.T) {
	image, _ := build(t, fixtures.Files(t, map[string]string{"/EFI/a": "1", "/efi/b": "2"}), Options{})
	compare(t, image, t.TempDir(), fixtures.Files(t, map[string]string{"/EFI/a": "1", "/EFI/b": "2"}))
}

func TestLabelSerialAndTime(t *testing.T) {
	when := time.Date(2021, 3, 4, 23, 6, 0, 0, time.UTC).In(time.FixedZone("east", 9*3600))
	image, _ := build(t, fixtures.Files(t, map[string]string{"/a": ""}), Options{Label: "ESP", Serial: 0x1234ABCD, Time: when})
	fixtures.WantText(t, fixtures.Judge(t, "mdir", "-i", image), "is ESP", "1234-ABCD", "2021-03-04  23:06")
}

func TestRefusesWhatTheFormatCannotHold(t *testing.T) {
	with := func(name string, n *tree.Node) *tree.Tree {
		tr := tree.New()
		fixtures.Check(t, tr.Put(name, n))
		return tr
	}
	sized := func(n int64) *tree.Tree { return with("/big", tree.NewFile(layout.New(n), "")) }
	for _, c := range []struct {
		tree *tree.Tree
		opts Options
		want []string
	}{
		{
			fixtures.Files(t, map[string]string{"/EFI/BOOT/BOOTX64.EFI": "a", "/EFI/boot/bootx64.efi": "b"}),
			Options{},
			[]string{"declaration of /EFI/BOOT/BOOTX64.EFI", "declaration of /EFI/boot/bootx64.efi", "ignores case"},
		},
		{with("/l", &tree.Node{Kind: tree.Symlink, Target: "x"}), Options{}, []string{"/l", "symbolic link"}},
		{fixtures.Files(t, map[string]string{"/a:b": ""}), Options{}, []string{"a:b", "cannot hold"}},
		{fixtures.Files(t, map[string]string{"/a.": ""}), Options{}, []string{"end in a dot"}},
		{fixtures.Files(t, map[string]string{"/\xff": ""}), Options{}, []string{"UTF-8"}},
		{sized(4 * bytesize.GiB), Options{}, []string{"under 4 GiB"}},
		{sized(40 << 20), Options{Size: 32 << 20}, []string{"content needs 41 MiB, size is 32 MiB"}},
		{sized(200 << 20), Options{Type: FAT12}, []string{"more than FAT12 can hold"}},
		{tree.New(), Options{Type: FAT16, Size: 3 << 30}, []string{"FAT16 ends at"}},
		{tree.New(), Options{Label: "twelve chars"}, []string{"at most 11"}},
	} {
		_, _, err := Plan(c.tree, c.opts)
		fixtures.WantError(t, err, c.want...)
	}
}
