package iso9660

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// xorriso makes an image of a folder. The options after the word THEN come once it has the files.
func xorriso(t testing.TB, dir, options string) tree.Content {
	t.Helper()
	image := filepath.Join(t.TempDir(), "image.iso")
	before, after, _ := strings.Cut(options, "THEN")
	output := []string{"-outdev", image, "-padding", "0"}
	args := slices.Concat(output, strings.Fields(before), []string{"-map", dir, "/"}, strings.Fields(after))
	fixtures.Judge(t, "xorriso", args...)
	return fixtures.Open(t, image)
}

func TestReadsRockRidge(t *testing.T) {
	dir, want := fixtures.Folder(t, fixtures.POSIX)
	for _, options := range []string{"-hardlinks on -joliet on", "-hardlinks on -compliance deep_paths_off:long_paths_off"} {
		got, err := Read(xorriso(t, dir, options))
		fixtures.Check(t, err)
		fixtures.SameTree(t, got.Tree, want, fixtures.POSIX)
	}
}

func TestReadsWhatXorrisoWrites(t *testing.T) {
	const compress = " THEN -set_filter_r --zisofs / --"
	opts := fixtures.FolderOptions{Reach: fixtures.POSIX, NoXattrs: true}
	fixtures.EachSeededFolder(t, opts, func(t *testing.T, dir string, want *tree.Tree) {
		for _, options := range []string{
			"-compliance rec_mtime_off:old_rr_off:iso_9660_1999",
			"-compliance deep_paths_off:long_paths_off:iso_9660_level=1 -rr_reloc_dir rr_moved",
			"-zisofs block_size=32k" + compress,
			"-zisofs block_size=128k -joliet on" + compress,
			"-zisofs version_2=on" + compress,
			"-zisofs version_2=on:susp_z2=on" + compress,
		} {
			t.Run(options, func(t *testing.T) {
				image := xorriso(t, dir, "-hardlinks on "+options)
				got, err := Read(image)
				fixtures.Check(t, err)
				fixtures.SameTree(t, got.Tree, want, fixtures.POSIX)
				if mtime := got.Root.Child("large").Time; mtime != fixtures.SeededTime {
					t.Errorf("the time is %d", mtime)
				}
			})
		}
	})
}

func TestReadsJolietAndPlainNames(t *testing.T) {
	dir, want := fixtures.Folder(t, fixtures.FilesOnly)
	got, err := Read(xorriso(t, dir, "-rockridge off -joliet on"))
	fixtures.Check(t, err)
	fixtures.SameTree(t, got.Tree, want, fixtures.FilesOnly)

	got, err = Read(xorriso(t, fixtures.WriteFiles(t, map[string]string{"dir/readme": "a", "b.txt": "b"}), "-rockridge off"))
	fixtures.Check(t, err)
	fixtures.SameTree(t, got.Tree, fixtures.Files(t, map[string]string{"DIR/README": "a", "B.TXT": "b"}), fixtures.FilesOnly)
}

func TestCutImageIsAnError(t *testing.T) {
	whole := xorriso(t, fixtures.WriteFiles(t, map[string]string{"a": string(fixtures.Noise(1, 200000))}), "")
	_, err := Read(tree.Slice(whole, tree.Range{Length: whole.Size() - 100000}))
	fixtures.WantError(t, err, "cut short")
}

func TestXorrisoReadsAHybrid(t *testing.T) {
	esp, large := tree.Range{Offset: 1 << 20, Length: 1 << 20}, tree.Range{Offset: 2 << 20, Length: 5 << 30}
	disk := layout.New(large.End())
	disk.Put(large.End()-3, []byte("end"))
	plan, err := Hybrid{Label: "my os", Time: time.Unix(1577836800, 0), ESP: esp, Files: map[string]tree.Range{"esp": esp, "large": large}}.Plan(disk)
	fixtures.Check(t, err)
	out := fixtures.Judge(t, "xorriso", "-indev", fixtures.WriteImage(t, plan), "-report_el_torito", "plain", "-lsl", "--", "-pvd_info")
	fixtures.WantText(t, strings.Join(strings.Fields(out), " "), "UEFI y none 0x0000 0x00 2048 512", "5368709120 Jan 1 2020 'LARGE.IMG'", "MY_OS")

	back, err := Read(plan)
	fixtures.Check(t, err)
	if at, err := tree.Mismatch(back.Root.Child("LARGE.IMG").Content, tree.Slice(disk, large)); at >= 0 || err != nil {
		t.Errorf("a file of two extents differs at %d (%v)", at, err)
	}
}

func FuzzRead(f *testing.F) {
	dir := fixtures.WriteFiles(f, map[string]string{"dir/" + strings.Repeat("long", 50): "text"})
	fixtures.Check(f, os.Symlink("../dir", dir+"/link"))
	fixtures.FuzzReader(f, Read, xorriso(f, dir, "-joliet on"))
}

func FuzzReadZisofs(f *testing.F) {
	dir := fixtures.WriteFiles(f, map[string]string{"file": strings.Repeat("text", 20000)})
	const compress = "THEN -set_filter_r --zisofs / --"
	fixtures.FuzzPatches(f, Read, xorriso(f, dir, compress), xorriso(f, dir, "-zisofs version_2=on "+compress))
}
