package userfile

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/fixtures"
)

func namedPipe(t *testing.T, patience time.Duration) string {
	t.Helper()
	usual := writerPatience
	writerPatience = patience
	t.Cleanup(func() { writerPatience = usual })
	path := filepath.Join(t.TempDir(), "pipe")
	fixtures.Check(t, unix.Mkfifo(path, 0o600))
	return path
}

func TestWhatHasNoEndIsRefusedByName(t *testing.T) {
	large := fixtures.WriteFiles(t, map[string]string{"large": "12345678901"}) + "/large"
	for path, want := range map[string]string{
		namedPipe(t, 0):    "nothing writes to",
		"/dev/zero":        "is a device",
		"/proc/self/smaps": "over the limit of 10 bytes",
		large:              "over the limit of 10 bytes",
	} {
		_, err := ReadAll(path, 10)
		fixtures.WantError(t, err, path, want)
	}
	if content, err := ReadAll(os.DevNull, 10); err != nil || len(content) > 0 {
		t.Errorf("%s has %q (%v)", os.DevNull, content, err)
	}
}

func TestPipeIsReadToItsEnd(t *testing.T) {
	for _, want := range []string{"", string(fixtures.Noise(1, 300<<10))} {
		from, to, err := os.Pipe()
		fixtures.Check(t, err)
		go func() {
			defer to.Close()
			_, _ = to.WriteString(want) // the reader would lack it
		}()
		got, err := ReadAll(fmt.Sprint("/dev/fd/", from.Fd()), 1<<20)
		fixtures.Check(t, from.Close())
		if err != nil || string(got) != want {
			t.Errorf("read %d bytes of %d (%v)", len(got), len(want), err)
		}
	}
}

func TestWriterOfANamedPipeMayComeSecond(t *testing.T) {
	path := namedPipe(t, time.Hour)
	go func() { _ = os.WriteFile(path, []byte("late"), 0) }() // opening waits for the reader
	if got, err := ReadAll(path, 10); err != nil || string(got) != "late" {
		t.Errorf("read %q (%v)", got, err)
	}
}

func TestRewriteKeepsTheFileItself(t *testing.T) {
	dir := fixtures.WriteFiles(t, map[string]string{"a": "the old text"})
	path := filepath.Join(dir, "a")
	fixtures.Check(t, os.Link(path, filepath.Join(dir, "b")))
	fixtures.Check(t, os.Chmod(path, 0o440))
	fixtures.Check(t, Rewrite(path, []byte("the old text"), []byte("new")))

	info, err := os.Stat(path)
	fixtures.Check(t, err)
	entries, err := os.ReadDir(dir)
	fixtures.Check(t, err)
	if linked := fixtures.ReadFile(t, dir, "b"); linked != "new" || info.Mode() != 0o440 || len(entries) != 2 {
		t.Errorf("the other name has %q, the mode is %v, and the folder has %v", linked, info.Mode(), entries)
	}
}

func TestSetAsideReplacesNoEarlierCopy(t *testing.T) {
	dir := fixtures.WriteFiles(t, map[string]string{"a": "second", "a.~1~": "first"})
	warning, err := SetAside(filepath.Join(dir, "a"))
	fixtures.Check(t, err)
	fixtures.WantText(t, warning, "a.~2~")
	if got := fixtures.ReadFile(t, dir, "a.~1~") + " " + fixtures.ReadFile(t, dir, "a.~2~"); got != "first second" {
		t.Errorf("the copies have %q", got)
	}
}
