package inspect

import (
	"errors"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// madeByShell runs commands in a new folder, and returns a function that opens the files that they made.
func madeByShell(t *testing.T, commands string) func(name string) tree.Content {
	t.Helper()
	cmd := fixtures.Command(t, "sh", "-ec", commands)
	cmd.Dir = t.TempDir()
	fixtures.Output(t, cmd)
	return func(name string) tree.Content { return fixtures.Open(t, filepath.Join(cmd.Dir, name)) }
}

func TestDiffSaysWhatItDidNotCompare(t *testing.T) {
	const images = `mkdir -p files/secret; echo one >files/secret/file; mke2fs -t ext4 -d files a 2M
		debugfs -w -R "%s" a; LC_ALL=C sed s/one/two/ a >b`
	for change, want := range map[string]string{
		"sif secret flags 0x80800": "not compared: it has encrypted folders",
		"feature dirdata":          "not compared: it uses the ext4 feature 0x1000",
	} {
		open := madeByShell(t, fmt.Sprintf(images, change))
		found, err := Diff(t.Context(), &Image{Content: open("a")}, &Image{Content: open("b")})
		fixtures.Check(t, err)
		fixtures.WantText(t, fmt.Sprint(found), want, "content at byte")

		found, err = Diff(t.Context(), &Image{Content: open("a")}, &Image{Content: open("a")})
		if found != nil || err != nil {
			t.Errorf("an image differs from itself: %v (%v)", found, err)
		}
	}
}

func TestAFormatWithNoReaderIsUnsupported(t *testing.T) {
	open := madeByShell(t, "truncate -s 4M exfat blank; mkfs.exfat exfat")
	if _, err := ReadVolume(open("exfat")); !errors.Is(err, decode.ErrUnsupported) || !errors.Is(err, ErrNoVolume) {
		t.Errorf("for exFAT, got %v", err)
	}
	if _, err := ReadVolume(open("blank")); errors.Is(err, decode.ErrUnsupported) || !errors.Is(err, ErrNoVolume) {
		t.Errorf("for zeros, got %v", err)
	}
}

func TestCaseDoesNotCountInACasefoldedFolder(t *testing.T) {
	open := madeByShell(t, `mkdir -p files/folded files/exact; touch files/folded/File files/exact/File
		ln -s folded/FILE files/link; ln -s LOOP files/folded/loop
		mke2fs -t ext4 -O casefold -d files image 2M; debugfs -w -R "sif folded flags 0x40080000" image`)
	v, err := ReadVolume(open("image"))
	fixtures.Check(t, err)
	for name, want := range map[string]bool{
		"/folded/fILE": true, "/link": true, "/exact/File": true,
		"/exact/file": false, "/FOLDED/File": false, "/folded/other": false, "/folded/loop": false,
	} {
		if got := NewFiles(v).Find(name) != nil; got != want {
			t.Errorf("%s is found: %v", name, got)
		}
	}
}
