package fat

import (
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/tree"
)

func TestReadsWhatMtoolsWrites(t *testing.T) {
	dir, want := fixtures.Folder(t, fixtures.FilesOnly)
	for format, options := range map[string]string{"fat12": "-F 12 -s 8 8000", "fat16": "-F 16 -S 4096 -s 1 40000", "fat32": "-F 32 70000"} {
		image := filepath.Join(t.TempDir(), "image")
		fixtures.Judge(t, "mkfs.fat", append([]string{"-n", "MY LABEL", "-i", "12AB34CD", "-C", image}, strings.Fields(options)...)...)
		fixtures.Judge(t, "sh", "-c", `cd "$1" && mcopy -s -i "$0" * :: && mcopy -i "$0" noise ::gone && mdel -i "$0" ::gone`, image, dir)
		got, err := Read(fixtures.Open(t, image))
		fixtures.Check(t, err)
		fixtures.SameTree(t, got.Tree, want, fixtures.FilesOnly)
		if got.Format != format || got.Label != "MY LABEL" || got.UUID != "12AB-34CD" || !Is(fixtures.Open(t, image)) {
			t.Errorf("got %+v for %s", got, format)
		}
	}
}

func TestReadsSeededFoldersInEveryGeometry(t *testing.T) {
	fixtures.EachSeededFolder(t, fixtures.FolderOptions{Reach: fixtures.FilesOnly}, func(t *testing.T, dir string, want *tree.Tree) {
		for _, options := range []string{"-F 12 -s 4 -f 1 -r 224 8000", "-F 16 -S 2048 -s 1 -f 4 -a -R 3 20000", "-F 32 -s 2 -b 0 80000"} {
			image := filepath.Join(t.TempDir(), "image")
			fixtures.Judge(t, "mkfs.fat", append([]string{"-C", image}, strings.Fields(options)...)...)
			fixtures.Judge(t, "sh", "-c", `cd "$1" && mcopy -s -m -i "$0" $(ls -A) ::`, image, dir)
			got, err := Read(fixtures.Open(t, image))
			fixtures.Check(t, err)
			fixtures.SameTree(t, got.Tree, want, fixtures.FilesOnly)
			if mtime := got.Root.Child("large").Time; mtime != fixtures.SeededTime || !Is(fixtures.Open(t, image)) {
				t.Errorf("%s: the time is %d, or it is not told as FAT", options, mtime)
			}
		}
	})
}

// mtools gives these no long name. In its code page, the first byte of "Õ" is that of a deleted entry.
func TestReadsShortNamesThatAreNotASCII(t *testing.T) {
	files := map[string]string{"ØRE.TXT": "a", "ÕUN": "b", "são.txt": "c", "ÉTÉ.txt": "d"}
	image := filepath.Join(t.TempDir(), "image")
	fixtures.Judge(t, "mkfs.fat", "-C", image, "1440")
	fixtures.Judge(t, "sh", "-c", `cd "$1" && mcopy -i "$0" * ::`, image, fixtures.WriteFiles(t, files))
	got, err := Read(fixtures.Open(t, image))
	fixtures.Check(t, err)
	fixtures.SameTree(t, got.Tree, fixtures.Files(t, files), fixtures.FilesOnly)
}

func TestReadsWhatIsPlanned(t *testing.T) {
	fixtures.Property(t, func(rt *rapid.T) {
		want := fixtures.RandomTree(rt, fixtures.FilesOnly)
		image, _, err := Plan(want, Options{Size: rapid.SampledFrom([]int64{0, 300 << 20}).Draw(rt, "size")})
		fixtures.Check(rt, err)
		got, err := Read(image)
		fixtures.Check(rt, err)
		fixtures.SameTree(rt, got.Tree, want, fixtures.FilesOnly)
	})
}

func FuzzRead(f *testing.F) {
	image, _, err := Plan(fixtures.Sample(f, fixtures.FilesOnly), Options{Size: 64 << 10})
	fixtures.Check(f, err)
	fixtures.FuzzReader(f, Read, image)
}
