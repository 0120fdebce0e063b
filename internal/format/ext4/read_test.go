package ext4

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

func read(t *testing.T, image string) *tree.Tree {
	t.Helper()
	v, err := Read(fixtures.Open(t, image))
	fixtures.Check(t, err)
	return v.Tree
}

func mke2fs(t testing.TB, dir, options, size string) string {
	t.Helper()
	image := filepath.Join(t.TempDir(), "image")
	fixtures.Judge(t, "mke2fs", append(strings.Fields(options), "-F", "-E", "root_owner", "-d", dir, image, size)...)
	return image
}

func change(t testing.TB, image string, commands ...string) {
	t.Helper()
	cmd := fixtures.Command(t, "debugfs", "-w", "-f", "-", image)
	cmd.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
	fixtures.Output(t, cmd)
}

func TestReadsWhatMke2fsWrites(t *testing.T) {
	const manyGroups = "-t ext4 -b 1024 -g 256 -N 500 -O meta_bg,^resize_inode,^flex_bg"
	fixtures.EachSeededFolder(t, fixtures.FolderOptions{Reach: fixtures.POSIX}, func(t *testing.T, dir string, want *tree.Tree) {
		for _, options := range []string{
			"-t ext2 -b 1024 -I 128 -O ^filetype",
			"-t ext3 -b 2048",
			"-t ext4 -b 4096 -O ^64bit,^metadata_csum,uninit_bg",
			"-t ext4 -b 65536 -N 1000 -O ^has_journal",
			manyGroups,
			manyGroups + ",sparse_super2",
			manyGroups + ",^sparse_super",
			"-t ext4 -b 1024 -C 4096 -O bigalloc,meta_bg,^resize_inode",
			"-t ext4 -O inline_data",
			"-t ext4 -I 1024 -O inline_data,ea_inode,large_dir,casefold",
			"-t ext4 -O quota,project,verity,encrypt,fast_commit,orphan_file,metadata_csum_seed",
		} {
			t.Run(options, func(t *testing.T) {
				image := mke2fs(t, dir, options, "32M")
				got := read(t, image)
				fixtures.SameTree(t, got, want, fixtures.POSIX)
				if mtime := got.Root.Child("large").Time; mtime != fixtures.SeededTime {
					t.Errorf("the time is %d", mtime)
				}
				// mke2fs indexes no folder, and e2fsck does.
				fixtures.Judge(t, "sh", "-c", `e2fsck -fyD "$0" || [ $? = 1 ]`, image)
				fixtures.SameTree(t, read(t, image), want, fixtures.POSIX)
			})
		}
	})
}

func TestReadsValuesInInodesAndUnwrittenExtents(t *testing.T) {
	value := fixtures.Noise(1, 1000)
	dir := fixtures.WriteFiles(t, map[string]string{"value": string(value), "old": strings.Repeat("o", 9000), "reserved": ""})
	image := mke2fs(t, dir, "-t ext4 -b 1024 -O ea_inode", "4M")
	change(t, image, "rm old", "fallocate reserved 0 8", "sif reserved size 9000", "ea_set -f "+dir+"/value value user.large")
	got := read(t, image).Root
	if got.Child("value").Xattrs["user.large"] != string(value) {
		t.Errorf("got %.100q", got.Child("value").Xattrs)
	}
	if at, err := tree.Mismatch(got.Child("reserved").Content, make(tree.Bytes, 9000)); at >= 0 || err != nil {
		t.Errorf("reserved blocks are not zero at %d (%v)", at, err)
	}
}

func TestSaysWhatItDidNotRead(t *testing.T) {
	dir := fixtures.WriteFiles(t, map[string]string{"secret/file": "a", "plain": "b"})
	for _, test := range []struct {
		commands, caveat, err string
		stale, unsupported    bool
	}{
		{commands: ""},
		{commands: "sif secret flags 0x80800", caveat: "encrypted"},
		{commands: "feature needs_recovery\nssv journal_inum 0", caveat: "another device", stale: true},
		{commands: "feature dirdata", err: "feature 0x1000", unsupported: true},
		{commands: "clri plain", err: "is not a file"},
		{commands: "zap_block -f secret 0", err: "entry makes no sense"},
	} {
		image := mke2fs(t, dir, "-t ext4", "4M")
		change(t, image, test.commands)
		got, err := Read(fixtures.Open(t, image))
		if test.err != "" {
			fixtures.WantError(t, err, test.err)
		} else {
			fixtures.Check(t, err)
			fixtures.WantText(t, fmt.Sprint(got.Caveats), test.caveat)
		}
		hasRightCaveats := got.Stale == test.stale && (got.Caveats == nil) == (test.caveat == "")
		if errors.Is(err, decode.ErrUnsupported) != test.unsupported || !hasRightCaveats {
			t.Errorf("%q: got %+v and %v", test.commands, got, err)
		}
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

func FuzzReadInlineData(f *testing.F) {
	files := map[string]string{"dir/small": "text", "medium": strings.Repeat("m", 100), "large": strings.Repeat("l", 1000)}
	dir := fixtures.WriteFiles(f, files)
	image := mke2fs(f, dir, "-t ext4 -b 1024 -O inline_data,ea_inode,^has_journal,^resize_inode", "128K")
	change(f, image, "ea_set -f "+dir+"/large large user.large")
	fixtures.FuzzPatches(f, Read, fixtures.Open(f, image))
}
