package fat

import (
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/bootproof/bootproof/fixtures"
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
