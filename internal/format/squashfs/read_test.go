package squashfs

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

func mksquashfs(t testing.TB, dir, options string) string {
	t.Helper()
	image := filepath.Join(t.TempDir(), "image")
	fixtures.Judge(t, "mksquashfs", append([]string{dir, image, "-mem", "64M"}, strings.Fields(options)...)...)
	return image
}

func TestReadsWhatMksquashfsWrites(t *testing.T) {
	fixtures.EachSeededFolder(t, fixtures.FolderOptions{Reach: fixtures.POSIX}, func(t *testing.T, dir string, want *tree.Tree) {
		for _, options := range []string{
			"-comp gzip -Xcompression-level 1 -Xwindow-size 9 -b 16K -no-duplicates -no-exports",
			"-comp xz -Xbcj x86 -b 1M -Xdict-size 8K",
			"-comp lz4 -b 4K -always-use-fragments",
			"-comp zstd -Xcompression-level 1 -no-fragments -noI -nopad",
			"-comp lzo -b 256K",
			"-comp lzo -Xalgorithm lzo1x_1 -b 8K -no-sparse",
			"-comp lzma -b 64K",
			"-noI -noId -noD -noF -noX",
		} {
			t.Run(options, func(t *testing.T) {
				fixtures.SameTree(t, read(t, mksquashfs(t, dir, options)), want, fixtures.POSIX)
			})
		}
	})
}

// Their inodes compress to next to nothing, and the work that a reader allows goes by the size of the image.
func TestManyEmptyFilesAreNotDamage(t *testing.T) {
	if !fixtures.Long() {
		t.Skip("only for make test-long")
	}
	const count = 200_000
	tr := tree.New()
	for i := range count {
		n := tree.NewFile(tree.Bytes{}, "")
		n.SetXattr("security.selinux", "system_u:object_r:usr_t:s0")
		fixtures.Check(t, tr.Add(tr.Root, fmt.Sprint(i), n))
	}
	if got := len(read(t, write(t, tr, compression.Zstd)).Root.Entries()); got != count {
		t.Errorf("got %d files", got)
	}
}

// mksquashfs uses a filter only for a block that it makes smaller, so xz makes the blocks here.
func TestUndoesTheFiltersForPrograms(t *testing.T) {
	want := fixtures.Noise(1, 64<<10)
	file := filepath.Join(fixtures.WriteFiles(t, map[string]string{"file": string(want)}), "file")
	for _, filter := range []string{"--x86", "--arm", "--armthumb", "--powerpc", "--sparc", "--ia64", "--arm64"} {
		for _, threads := range []string{"-T1", "-T2"} { // with two, a block's header states its sizes
			block := []byte(fixtures.Judge(t, "xz", "-c", threads, "--check=crc32", filter, "--lzma2=dict=64KiB", file))
			if got, err := unpackXZ(block, len(want)); err != nil || !bytes.Equal(got, want) {
				t.Errorf("%s %s gives other bytes (%v)", filter, threads, err)
			}
			block[len(block)/2]++
			if _, err := unpackXZ(block, len(want)); err == nil || errors.Is(err, decode.ErrUnsupported) {
				t.Errorf("%s %s: for a changed byte, got %v", filter, threads, err)
			}
		}
	}
}

func FuzzRead(f *testing.F) {
	fixtures.FuzzReader(f, Read, fixtures.Open(f, write(f, fixtures.Sample(f, fixtures.POSIX), compression.LZ4)))
}

func FuzzUnpack(f *testing.F) {
	const limit = 4096
	dir := fixtures.WriteFiles(f, map[string]string{"file": strings.Repeat("some text ", 100)})
	for _, method := range []string{"lzo", "lzma"} {
		f.Add([]byte(fixtures.ReadFile(f, mksquashfs(f, dir, "-nopad -comp "+method))[superblockSize:]))
	}
	f.Add([]byte(fixtures.Judge(f, "xz", "-c", "--check=crc32", "--arm64", "--lzma2=dict=4KiB", dir+"/file")))
	f.Fuzz(func(t *testing.T, block []byte) {
		for _, unpack := range []decode.UnpackFunc{unpackLZO, unpackLZMA, unpackXZ} {
			if data, _ := unpack(block, limit); len(data) > limit+1 {
				t.Errorf("got %d bytes", len(data))
			}
		}
	})
}
