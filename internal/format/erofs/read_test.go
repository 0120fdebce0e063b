package erofs

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// A variant is some options of mkfs.erofs. If not all versions have them, the help of those that do holds a word.
type variant struct{ options, word string }

// sinceVersion16 is in the help of the versions that have fragments and deduplication, which it does not list.
const sinceVersion16 = "--uid-offset"

var variants = []variant{
	{"-T0", ""},
	{"-Eforce-inode-extended,noinline_data", ""},
	{"--chunksize=8192", ""},
	{"--chunksize=4096 -Eforce-chunk-indexes", ""},
	{"-zlz4", ""},
	{"-zlz4 -Elegacy-compress", ""},
	{"-zlz4hc -C65536", ""},
	{"-zlz4 -C16384 -Elegacy-compress", ""},
	{"-zlz4 -Eztailpacking", ""},
	{"-zlz4 -C16384 -Eztailpacking,legacy-compress", ""},
	{"-zlz4 -Efragments", sinceVersion16},
	{"-zlz4 -Efragments,legacy-compress -C8192", sinceVersion16},
	{"-zlz4 -Eall-fragments,ztailpacking -C65536", sinceVersion16},
	{"-zlz4 -Ededupe", sinceVersion16},
	{"-zlz4 -Ededupe,fragments,ztailpacking -C16384", sinceVersion16},
	{"-b512", "-b#"},
	{"-b1024 -zlz4 -C4096 -Eztailpacking", "-b#"},
	{"--xattr-prefix=user.shared. --xattr-prefix=user.ow", "--xattr-prefix"},
	{"--xattr-prefix=user.shared. -zlz4 -Efragments", "--xattr-prefix"},
	{"-zlzma -C65536 -Eztailpacking", " lzma\n"},
	{"-zlzma -Ededupe,fragments", " lzma\n"},
	{"-zdeflate", "deflate"},
	{"-zdeflate -C32768 -Ededupe,ztailpacking", "deflate"},
	{"-zzstd -C131072 -Eall-fragments", "zstd"},
	{"-zzstd -Ededupe", "zstd"},
}

// offered returns the options of the variants that the host's mkfs.erofs has.
func offered(t testing.TB) (all []string) {
	t.Helper()
	help, _ := fixtures.Command(t, "mkfs.erofs", "--help").CombinedOutput() // some versions then fail
	for _, v := range variants {
		if strings.Contains(string(help), v.word) {
			all = append(all, v.options)
		} else {
			t.Logf("not tried, as this mkfs.erofs lacks it: %s", v.options)
		}
	}
	return all
}

func mkfs(t testing.TB, dir, options string) tree.Content {
	t.Helper()
	image := filepath.Join(t.TempDir(), "image")
	fixtures.Judge(t, "mkfs.erofs", append(strings.Fields(options), "--quiet", image, dir)...)
	return fixtures.Open(t, image)
}

func TestReadsWhatMkfsWrites(t *testing.T) {
	all := offered(t)
	fixtures.EachSeededFolder(t, fixtures.FolderOptions{Reach: fixtures.POSIX}, func(t *testing.T, dir string, want *tree.Tree) {
		for _, options := range all {
			t.Run(options, func(t *testing.T) {
				got, err := Read(mkfs(t, dir, options))
				fixtures.Check(t, err)
				fixtures.SameTree(t, got.Tree, want, fixtures.POSIX)
			})
		}
	})
}

func TestExtraDevicesAreNotDamage(t *testing.T) {
	blob := filepath.Join(t.TempDir(), "blob")
	fixtures.Check(t, os.WriteFile(blob, nil, 0o600))
	_, err := Read(mkfs(t, fixtures.WriteFiles(t, map[string]string{"a": "b"}), "--chunksize=4096 --blobdev="+blob))
	if !errors.Is(err, decode.ErrUnsupported) {
		t.Errorf("got %v", err)
	}
}

// The streams here are made by other tools than mkfs.erofs, so that each algorithm is tested on any host.
func TestUnpacksAllOrTheStartOfAStream(t *testing.T) {
	const lzmaHeaderSize, gzipHeaderSize, lz4HeaderSize = 13, 10, 8
	want := strings.Repeat("abc", 3000) + string(fixtures.Noise(1, 500)) + strings.Repeat("\x00", 5000)
	file := filepath.Join(fixtures.WriteFiles(t, map[string]string{"file": want}), "file")
	lzma := []byte(fixtures.Judge(t, "xz", "-c", "--format=lzma", file))
	lzma[lzmaHeaderSize] = ^lzma[0]
	for number, stream := range []string{
		fixtures.Judge(t, "lz4", "-c", "-l", file)[lz4HeaderSize:],
		string(lzma[lzmaHeaderSize:]),
		fixtures.Judge(t, "gzip", "-c", "-n", file)[gzipHeaderSize:],
		fixtures.Judge(t, "zstd", "-c", file),
	} {
		for _, size := range []int{1, 100, 9200, len(want) - 1, len(want)} {
			if got, err := algorithms[number]([]byte("\x00\x00"+stream), size); err != nil || string(got) != want[:size] {
				t.Errorf("algorithm %d gives other bytes for the first %d (%v)", number, size, err)
			}
		}
		if _, err := algorithms[number]([]byte(stream[:len(stream)/2]), len(want)); err == nil {
			t.Errorf("algorithm %d takes half of a stream", number)
		}
	}
}

func FuzzRead(f *testing.F) {
	image, err := Plan(fixtures.Sample(f, fixtures.POSIX), options)
	fixtures.Check(f, err)
	fixtures.FuzzReader(f, Read, image)
}

func FuzzReadCompressed(f *testing.F) {
	var text strings.Builder
	for i := range 9000 {
		fmt.Fprintln(&text, "line", i%900)
	}
	dir := fixtures.WriteFiles(f, map[string]string{"text": text.String(), "shifted": "x" + text.String(), "dir/small": "small"})
	var images []tree.Content
	for _, options := range offered(f) {
		images = append(images, mkfs(f, dir, options))
	}
	fixtures.FuzzPatches(f, Read, images...)
}
