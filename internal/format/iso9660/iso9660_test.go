package iso9660

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

func xorriso(t testing.TB, dir, options string) tree.Content {
	t.Helper()
	image := filepath.Join(t.TempDir(), "image.iso")
	fixtures.Judge(t, "xorriso", append(append([]string{"-outdev", image, "-padding", "0"}, strings.Fields(options)...), "-map", dir, "/")...)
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
