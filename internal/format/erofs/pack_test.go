package erofs

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/pierrec/lz4/v4"
	"pgregory.net/rapid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

func writeLZ4(t *testing.T, files *tree.Tree) string {
	t.Helper()
	return fixtures.WriteOnAnyCores(t, func(f *os.File) error { return WriteLZ4(t.Context(), f, files, options) })
}

// mixture draws content in which text, noise and zeros change near the ends of blocks.
func mixture(rt *rapid.T) (content tree.Bytes) {
	lengths := rapid.OneOf(rapid.IntRange(0, 20_000), rapid.IntRange(blockSize-20, blockSize+20))
	for i := range rapid.Uint64Range(1, 5).Draw(rt, "runs") {
		length := lengths.Draw(rt, "length")
		kinds := []tree.Bytes{fixtures.Prose(i, length), fixtures.Noise(i, length), make(tree.Bytes, length)}
		content = append(content, kinds[rapid.IntRange(0, len(kinds)-1).Draw(rt, "kind")]...)
	}
	return content
}

func TestFsckExtractsCompressedFiles(t *testing.T) {
	long := slices.Concat(fixtures.Prose(1, segmentSize-5000), fixtures.Noise(2, 10_000), make([]byte, 2*segmentSize), fixtures.Prose(3, 9000))
	files := map[string]string{"z-noise": string(fixtures.Noise(4, segmentSize+5000))}
	for _, size := range []int{0, 1, blockSize, blockSize + 1, 2 * blockSize, segmentSize - 1, segmentSize, segmentSize + 1, len(long)} {
		files[fmt.Sprint(size)] = string(long[:size])
	}
	for seed := range 150 {
		files[fmt.Sprint("mixed/", seed)] = string(rapid.Custom(mixture).Example(seed))
	}
	image, out := writeLZ4(t, fixtures.Files(t, files)), filepath.Join(t.TempDir(), "out")
	fixtures.Judge(t, "fsck.erofs", "--extract="+out, image)
	dir := fixtures.WriteFiles(t, files)
	fixtures.Judge(t, "diff", "-r", dir, out)

	theirs := filepath.Join(t.TempDir(), "theirs")
	fixtures.Judge(t, "mkfs.erofs", "-zlz4", theirs, dir)
	if size, limit := fixtures.Open(t, image).Size(), fixtures.Open(t, theirs).Size()*11/10; size > limit {
		t.Errorf("the image has %d bytes, want at most %d", size, limit)
	}
}

func TestCompressedTreesKeepTheirMetadata(t *testing.T) {
	for seed := range 6 {
		files := rapid.Custom(func(rt *rapid.T) *tree.Tree { return fixtures.RandomTree(rt, fixtures.POSIX) }).Example(seed)
		for i, value := range []string{"1234", "12345678"} {
			n := &tree.Node{Kind: tree.File, UID: 70_000, Content: fixtures.Prose(1, 30_000), Xattrs: map[string]string{"user.a": value}}
			fixtures.Check(t, files.Put(fmt.Sprint("text ", i), n))
		}
		fixtures.Check(t, files.Link("text again", "text 0"))
		image := writeLZ4(t, files)
		fixtures.Judge(t, "fsck.erofs", "--extract", image)
		back, err := Read(fixtures.Open(t, image))
		fixtures.Check(t, err)
		fixtures.SameTree(t, back.Tree, files, fixtures.POSIX)
	}
}

func TestSparseFileKeepsItsHolesBesideCompressedOnes(t *testing.T) {
	sparse := layout.New(5 << 30)
	sparse.Put(4<<30, []byte("data"))
	files := fixtures.Files(t, map[string]string{"text": string(fixtures.Prose(1, 100_000))})
	fixtures.Check(t, files.Put("sparse", tree.NewFile(sparse, "")))
	image := fixtures.Open(t, writeLZ4(t, files))
	if image.Size() > 1<<20 {
		t.Errorf("the image has %d bytes", image.Size())
	}
	back, err := Read(image)
	fixtures.Check(t, err)
	fixtures.SameContent(t, back.Root.Child("sparse").Content, sparse)
}

func FuzzLZ4Encoder(f *testing.F) {
	f.Add([]byte(fixtures.Prose(1, 100)), uint16(300))
	f.Add([]byte(fixtures.Noise(1, blockSize-30)), uint16(2))
	f.Add([]byte{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0}, uint16(65535))
	f.Fuzz(func(t *testing.T, part []byte, times uint16) {
		src := bytes.Repeat(part, min(int(times), 2<<20/(len(part)+1)))
		var e lz4Encoder
		for start := 0; start < len(src); {
			block, end := e.fill(src, start)
			plain := make([]byte, end-start)
			n, err := lz4.UncompressBlock(block, plain)
			if err != nil || n == 0 || len(block) > blockSize || !bytes.Equal(plain[:n], src[start:end]) {
				t.Fatalf("bytes %d to %d became %d, which unpack to %d (%v)", start, end, len(block), n, err)
			}
			start = end
		}
	})
}
