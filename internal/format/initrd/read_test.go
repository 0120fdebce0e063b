package initrd

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/tree"
)

func TestReadsWhatGNUCpioWritesAfterAnother(t *testing.T) {
	dir, want := fixtures.Folder(t, fixtures.POSIX)
	early := write(t, fixtures.Files(t, map[string]string{"/empty": "replaced by the second"}), compression.None)
	got, err := Read(tree.Bytes(early + fixtures.Judge(t, "sh", "-c", `cd "$0" && find . | cpio -o -H newc | gzip`, dir)))
	fixtures.Check(t, err)
	fixtures.SameTree(t, got.Tree, want, fixtures.POSIX)
}

func TestSizeIsExact(t *testing.T) {
	fixtures.Property(t, func(rt *rapid.T) {
		if tr := fixtures.RandomTree(rt, fixtures.POSIX); Size(tr) != int64(len(write(t, tr, compression.None))) {
			rt.Fatalf("Size is %d", Size(tr))
		}
	})
}

func FuzzRead(f *testing.F) {
	var archive bytes.Buffer
	fixtures.Check(f, Write(f.Context(), &archive, fixtures.Sample(f, fixtures.POSIX), Options{}))
	fixtures.FuzzReader(f, Read, tree.Bytes(archive.Bytes()))
}
