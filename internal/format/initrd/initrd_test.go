package initrd

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/tree"
)

func write(t *testing.T, tr *tree.Tree, c compression.Method) string {
	t.Helper()
	var buf bytes.Buffer
	err := Write(t.Context(), &buf, tr, Options{Compression: c, Time: time.Unix(1577836800, 0)})
	fixtures.Check(t, err)
	return buf.String()
}

func pipe(t fixtures.T, input, tool string, args ...string) string {
	t.Helper()
	cmd := fixtures.Command(t, tool, args...)
	cmd.Stdin = strings.NewReader(input)
	return fixtures.Output(t, cmd)
}

func TestGNUCpioReadsBackRandomTrees(t *testing.T) {
	fixtures.Property(t, func(rt *rapid.T) {
		tr := fixtures.RandomTree(rt, fixtures.POSIX)
		archive := write(t, tr, compression.None)
		lines := strings.Split(pipe(rt, archive, "cpio", "-tvn"), "\n")
		left := map[*tree.Node]int{}
		for _, n := range tr.All() {
			left[n]++
		}
		var contents []byte
		for name, n := range tr.All() {
			line := lines[0]
			lines = lines[1:]
			fixtures.WantText(rt, line, "Jan  1  2020 "+cmp.Or(name[1:], "."), n.Target)
			numbers := fmt.Sprintf(" %d %d ", n.UID, n.GID)
			if n.Kind == tree.CharDevice || n.Kind == tree.BlockDevice {
				numbers += fmt.Sprintf("%d, %d ", n.Major, n.Minor)
			}
			fixtures.WantText(rt, strings.Join(strings.Fields(line), " "), numbers)
			if left[n]--; n.Kind == tree.File && left[n] == 0 {
				contents = append(contents, n.Content.(tree.Bytes)...)
			}
		}
		if pipe(rt, archive, "cpio", "-i", "--to-stdout") != string(contents) {
			rt.Fatalf("the files have other content")
		}
	})
}

func TestHardLinksShareAnInodeAndItsContent(t *testing.T) {
	tr := fixtures.Files(t, map[string]string{"/a": "shared"})
	fixtures.Check(t, tr.Link("/b", "/a"))
	fixtures.Check(t, tr.Link("/d/c", "/a"))
	dir := t.TempDir()
	pipe(t, write(t, tr, compression.None), "cpio", "-i", "-D", dir)
	first, err := os.Stat(filepath.Join(dir, "a"))
	fixtures.Check(t, err)
	for _, name := range []string{"a", "b", "d/c"} {
		info, err := os.Stat(filepath.Join(dir, name))
		if err != nil || !os.SameFile(first, info) || fixtures.ReadFile(t, dir, name) != "shared" {
			t.Errorf("%s is not the shared file (%v)", name, err)
		}
	}
}

func TestParentsComeFirst(t *testing.T) {
	archive := write(t, fixtures.Files(t, map[string]string{"/a/b/c/file": ""}), compression.None)
	if got := pipe(t, archive, "cpio", "-t"); got != ".\na\na/b\na/b/c\na/b/c/file\n" {
		t.Errorf("order:\n%s", got)
	}
	if got := strings.Count(pipe(t, archive, "cpio", "-tv"), "drwxr-xr-x"); got != 4 {
		t.Errorf("%d directories have mode 0755, want 4", got)
	}
}

func TestReferenceToolsUndoEachCompression(t *testing.T) {
	tr := fixtures.Files(t, map[string]string{"/a": strings.Repeat("text ", 100000)})
	want := write(t, tr, compression.None)
	for _, c := range []compression.Method{compression.Gzip, compression.Zstd, compression.XZ} {
		packed := write(t, tr, c)
		if len(packed) > len(want)/10 || pipe(t, packed, string(c), "-dc") != want {
			t.Errorf("%s gave %d bytes that are too many or wrong", c, len(packed))
		}
	}
}

func TestXZIsTheKindThatLinuxUnpacks(t *testing.T) {
	ours := write(t, tree.New(), compression.XZ)
	dir := fixtures.WriteFiles(t, map[string]string{"a.xz": ours})
	fixtures.WantText(t, fixtures.Judge(t, "xz", "-lvv", filepath.Join(dir, "a.xz")), "CRC32", "dict=1MiB")
	fixtures.Check(t, CheckHead([]byte(ours)))
	fixtures.WantError(t, CheckHead([]byte(pipe(t, "x", "xz", "--check=crc64"))), "--check=crc32")
}

func TestWriteErrorsAreNotLost(t *testing.T) {
	full, err := os.OpenFile("/dev/full", os.O_WRONLY, 0)
	fixtures.Check(t, err)
	defer full.Close()
	for _, c := range []compression.Method{compression.None, compression.Gzip, compression.Zstd, compression.XZ} {
		err = Write(t.Context(), full, tree.New(), Options{Compression: c})
		fixtures.WantError(t, err, "no space left")
	}
}
