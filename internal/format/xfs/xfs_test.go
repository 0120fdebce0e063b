package xfs

import (
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// prototype describes a folder for mkfs.xfs -p, and takes from the tree what that cannot express.
func prototype(dir, name string, n *tree.Node) string {
	n.Perm &^= 0o1000
	setID := []string{"--", "-g", "u-", "ug"}[n.Perm>>10]
	line := func(kind, rest string) string {
		return fmt.Sprintf("%s%s%03o %d %d %s\n", kind, setID, n.Perm&0o777, n.UID, n.GID, rest)
	}
	switch n.Kind {
	case tree.File:
		return line("-", filepath.Join(dir, name))
	case tree.Symlink:
		return line("l", n.Target)
	case tree.FIFO:
		return line("p", "")
	case tree.CharDevice:
		return line("c", fmt.Sprint(n.Major, " ", n.Minor))
	case tree.BlockDevice:
		return line("b", fmt.Sprint(n.Major, " ", n.Minor))
	default:
		text := line("d", "")
		for _, e := range n.Entries() {
			text += e.Name + " " + prototype(dir, path.Join(name, e.Name), e.Node)
		}
		return text + "$\n"
	}
}

// mkfs makes an image of a tree whose files are in dir.
func mkfs(t testing.TB, dir string, tr *tree.Tree, options string) string {
	t.Helper()
	work := fixtures.WriteFiles(t, map[string]string{"prototype": "none\n0 0\n" + prototype(dir, "/", tr.Root)})
	image := filepath.Join(work, "image")
	// The image is sparse, and near the least size that mkfs.xfs allows.
	size := "300m"
	if strings.Contains(options, "-b size=65536") {
		size = "1g"
	}
	args := append(strings.Fields(options), "-q", "-L", "the label", "-p", "prototype", "-d", "file,name=image,size="+size)
	cmd := fixtures.Command(t, "mkfs.xfs", args...)
	cmd.Dir = work
	fixtures.Output(t, cmd)
	return image
}

func edit(t testing.TB, image string, commands ...string) string {
	t.Helper()
	cmd := fixtures.Command(t, "xfs_db", "-x", image)
	cmd.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
	return fixtures.Output(t, cmd)
}

func read(t testing.TB, image string) decode.Volume {
	t.Helper()
	v, err := Read(fixtures.Open(t, image))
	fixtures.Check(t, err)
	return v
}

// sample makes an image of a large folder, a file and a link.
func sample(t testing.TB, options string) string {
	t.Helper()
	files := map[string]string{"file": "content"}
	for i := range 100 {
		files[fmt.Sprint("folder/a-name-of-some-length-", i)] = ""
	}
	tr := fixtures.Files(t, files)
	fixtures.Check(t, tr.Put("/link", &tree.Node{Kind: tree.Symlink, Target: "file"}))
	return mkfs(t, fixtures.WriteFiles(t, files), tr, options)
}

func TestReadsWhatMkfsWrites(t *testing.T) {
	variants := []string{
		"",
		"-m bigtime=0,reflink=0,finobt=0,inobtcount=0 -i sparse=0,nrext64=0 -b size=1024",
		"-i nrext64=1,size=2048 -m rmapbt=1 -n size=16384 -s size=4096",
		"-b size=65536",
		"-m crc=0 -b size=512 -n size=4096",
		"-m crc=0 -n ftype=0 -l version=1",
		"-l su=64k",
	}
	help, _ := fixtures.Command(t, "mkfs.xfs").CombinedOutput() // it fails, and prints its options
	for option, variant := range map[string]string{"parent=": "-n parent=1 -i exchange=1", "metadir=": "-m metadir=1"} {
		if strings.Contains(string(help), option) {
			variants = append(variants, variant)
		} else {
			t.Logf("not tried, as this mkfs.xfs lacks it: %s", variant)
		}
	}
	opts := fixtures.FolderOptions{Reach: fixtures.POSIX, NoXattrs: true}
	fixtures.EachSeededFolder(t, opts, func(t *testing.T, dir string, want *tree.Tree) {
		fixtures.Check(t, want.Remove("/twin"))
		fixtures.Check(t, want.Put("/char", &tree.Node{Kind: tree.CharDevice, Major: 300, Minor: 70000, UID: 100000, GID: 7}))
		fixtures.Check(t, want.Put("/block", &tree.Node{Kind: tree.BlockDevice, Major: 8, Minor: 1}))
		for _, n := range want.All() {
			n.Target = n.Target[:min(len(n.Target), 100)] // older versions of mkfs.xfs write longer ones wrongly
		}
		for _, options := range variants {
			t.Run(options, func(t *testing.T) {
				got := read(t, mkfs(t, dir, want, options))
				fixtures.SameTree(t, got.Tree, want, fixtures.POSIX)
				if got.Label != "the label" || got.Stale || len(got.Caveats) > 0 {
					t.Errorf("got %+v", got)
				}
			})
		}
	})
}

func TestReadsXattrsInEveryForm(t *testing.T) {
	// On version 4, xfs_db 6.1 crashes in attr_set. A long test has the kernel write those.
	for _, options := range []string{"-b size=1024", "-i nrext64=1"} {
		// The forms are short, leaf, node, and values in blocks of their own.
		for _, form := range []struct{ count, size int }{{3, 5}, {9, 60}, {150, 100}, {3, 9000}} {
			image := sample(t, options)
			commands, want := []string{"path /file"}, map[string]string{}
			for i := range form.count {
				space := []string{"user", "trusted", "security"}[i%3]
				commands = append(commands, fmt.Sprintf("attr_set -%c -v %d name%d", "urs"[i%3], form.size, i))
				want[fmt.Sprint(space, ".name", i)] = strings.Repeat("v", form.size)
			}
			edit(t, image, commands...)
			if got := read(t, image).Root.Child("file").Xattrs; fmt.Sprint(got) != fmt.Sprint(want) {
				t.Errorf("%s, %+v: got %.300q", options, form, got)
			}
		}
	}
}

func TestReadsTimesUnwrittenExtentsAndANewUUID(t *testing.T) {
	const id = "01234567-89ab-4def-8123-456789abcdef"
	for _, options := range []string{"-m bigtime=0", "-m bigtime=1"} {
		image := sample(t, options)
		edit(t, image, "path /file", "write u3.bmx[0].extentflag 1", "uuid "+id)
		got := read(t, image)
		file := got.Root.Child("file")
		data, err := tree.ReadAll(file.Content)
		fixtures.Check(t, err)
		if string(data) != strings.Repeat("\x00", len("content")) || got.UUID != id || got.Stale {
			t.Errorf("%s: got %q in %+v", options, data, got)
		}
		fixtures.WantText(t, edit(t, image, "path /file", "print core.mtime.sec"), time.Unix(file.Time, 0).UTC().Format(time.ANSIC))
	}
}

func TestDamageIsToldFromAnUnknownFeature(t *testing.T) {
	for commands, want := range map[string]string{
		"sb 0\nwrite -d features_incompat 0x10003":        "feature 0x10000",
		"sb 0\nwrite -d versionnum 6":                     "version 6",
		"sb 0\nwrite -c icount 5":                         "superblock has the wrong checksum",
		"sb 0\nwrite -d dblocks 1000000":                  "cut short",
		"path /file\nwrite -c core.uid 5":                 "has the wrong checksum",
		"path /file\nwrite -d core.nextents 900":          "too long for its place",
		"path /folder\ndblock 0\nwrite -c dhdr.hdr.bno 5": "folder's block has the wrong checksum",
	} {
		image := sample(t, "-i nrext64=0")
		edit(t, image, commands)
		_, err := Read(fixtures.Open(t, image))
		fixtures.WantError(t, err, want)
		isUnknown := strings.HasPrefix(want, "feature") || strings.HasPrefix(want, "version")
		if errors.Is(err, decode.ErrUnsupported) != isUnknown {
			t.Errorf("%q: %v", commands, err)
		}
	}
}

func TestALogThatNeedsRecoveryMakesTheVolumeStale(t *testing.T) {
	image := sample(t, "")
	r := newReader(fixtures.Open(t, image), hasChecksum)
	f, err := os.OpenFile(image, os.O_WRONLY, 0)
	fixtures.Check(t, err)
	_, err = f.WriteAt([]byte{0}, r.offset(r.super.LogStart)+logSectorSize+operationFlagsAt)
	fixtures.Check(t, errors.Join(err, f.Close()))
	if got := read(t, image); !got.Stale || !strings.Contains(fmt.Sprint(got.Caveats), "needs recovery") {
		t.Errorf("got %+v", got)
	}

	// Recovery may yet write an inode that a folder already names.
	edit(t, image, "path /file", "write -d core.mode 0")
	if _, err := Read(fixtures.Open(t, image)); !errors.Is(err, decode.ErrUnsupported) {
		t.Errorf("got %v", err)
	}
}

func FuzzRead(f *testing.F) {
	v5 := sample(f, "-b size=1024 -i size=512")
	commands := []string{"path /link", "attr_set -r -v 2 short", "path /file", "attr_set -v 2000 remote"}
	for i := range 20 {
		commands = append(commands, fmt.Sprint("attr_set -v 100 name", i))
	}
	edit(f, v5, commands...)
	unverified := func(c tree.Content) (decode.Volume, error) {
		return newReader(c, func(decode.Buf, int) bool { return true }).volume()
	}
	fixtures.FuzzPatches(f, unverified, fixtures.Open(f, v5), fixtures.Open(f, sample(f, "-m crc=0")))
}
