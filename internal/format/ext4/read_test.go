package ext4

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/tree"
)

func read(t *testing.T, image string) *tree.Tree {
	t.Helper()
	v, err := Read(fixtures.Open(t, image))
	fixtures.Check(t, err)
	return v.Tree
}

func TestReadsWhatMke2fsWrites(t *testing.T) {
	dir, want := fixtures.Folder(t, fixtures.POSIX)
	for _, options := range []string{"-t ext2 -b 1024 -I 128", "-t ext4 -b 4096", "-t ext4 -b 1024 -g 256 -N 500 -O meta_bg,^resize_inode,^flex_bg"} {
		image := filepath.Join(t.TempDir(), "image")
		fixtures.Judge(t, "mke2fs", append(strings.Fields(options), "-E", "root_owner", "-d", dir, image, "16M")...)
		fixtures.SameTree(t, read(t, image), want, fixtures.POSIX)
	}
}

func TestReadsWhatIsPlanned(t *testing.T) {
	fixtures.Property(t, func(rt *rapid.T) {
		want := fixtures.RandomTree(rt, fixtures.POSIX)
		image, err := Plan(want, options(0))
		fixtures.Check(rt, err)
		got, err := Read(image)
		fixtures.Check(rt, err)
		fixtures.SameTree(rt, got.Tree, want, fixtures.POSIX)
	})
}

// debugfs writes the transactions, and e2fsck's replay of them is the judge.
func TestReplaysTheJournal(t *testing.T) {
	const escaped = "\xc0\x3b\x39\x98" // the journal's own magic number
	dir := fixtures.WriteFiles(t, map[string]string{"new": escaped + strings.Repeat("n", blockSize-4)})
	for _, open := range []string{"jo", "jo -c -v 2", "jo -c -v 3"} {
		old := strings.Repeat("o", blockSize)
		image := build(t, fixtures.Files(t, map[string]string{"committed": old, "revoked": old, "uncommitted": old}), options(16<<20))
		block := func(name string) string { return strings.Fields(debugfs(t, image, "bmap "+name+" 0")[0])[3] }
		cmd := fixtures.Command(t, "debugfs", "-w", "-f", "-", image)
		cmd.Stdin = strings.NewReader(fmt.Sprintf("%s\njw -b %s %[5]s\njw -b %[3]s %[5]s\njw -r %[3]s\njw -c -b %[4]s %[5]s\njc\n",
			open, block("committed"), block("revoked"), block("uncommitted"), dir+"/new"))
		fixtures.Output(t, cmd)

		got := read(t, image)
		if data, _ := tree.ReadHead(got.Root.Child("committed").Content, 5); string(data) != escaped+"n" {
			t.Errorf("%s: the committed file starts with %q", open, data)
		}
		lines := fixtures.Describe(t, got, fixtures.POSIX)
		fixtures.Judge(t, "e2fsck", "-y", "-E", "journal_only", image)
		if want := fixtures.Describe(t, read(t, image), fixtures.POSIX); fmt.Sprint(lines) != fmt.Sprint(want) {
			t.Errorf("%s:\ngot  %q\nwant %q", open, lines, want)
		}
	}
}

func FuzzRead(f *testing.F) {
	image, err := Plan(fixtures.Sample(f, fixtures.POSIX), options(128<<10))
	fixtures.Check(f, err)
	fixtures.FuzzReader(f, Read, image)
}
