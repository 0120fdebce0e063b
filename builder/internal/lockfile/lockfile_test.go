package lockfile

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

// versionOne is a lock of the first format, which every later bootproof must read.
var versionOne = header + strings.ReplaceAll(`format_version = 1

[[entry]]
kind = 'host-file'
name = 'systemd-bootx64.efi'
arch = 'amd64'
version = '252'
sha256 = 'DIGEST'

[[entry]]
kind = 'image'
name = 'registry.invalid/base:1'
digest = 'sha256:DIGEST'

[[entry]]
kind = 'install'
name = 'tree.root'
spec = 's.hcl'
arch = 'amd64'
from = [
  'debian bookworm'
]
wanted = [
  'jq'
]
empty_tree = true

[[entry.package]]
name = 'jq'
version = '1.6-2'
arch = 'amd64'
sha256 = 'DIGEST'
size = 64
repository = 'debian'
file = 'pool/jq.deb'
depends = 'libc6 (>= 2.34)'
`, "DIGEST", strings.Repeat("ab", 32))

func mustParse(t *testing.T, text string) File {
	t.Helper()
	f, err := parse([]byte(text))
	fixtures.Check(t, err)
	return f
}

func TestALockIsWrittenAsItWasRead(t *testing.T) {
	if got := string(mustParse(t, versionOne).Text()); got != versionOne {
		t.Errorf("got:\n%s", got)
	}
}

func TestADamagedLockSaysWhatToDo(t *testing.T) {
	change := func(old, now string) string { return strings.Replace(versionOne, old, now, 1) }
	for want, text := range map[string]string{
		"use a newer one":         change("format_version = 1", "format_version = 2\nnew = true"),
		"no format_version":       "",
		"line 4":                  change("[[entry]]", "<<<<<<< HEAD"),
		"restore it":              change("size =", "sise ="),
		"its kind is unknown":     change("'image'", "'picture'"),
		"digest is malformed":     change("'sha256:", "'"),
		"leads out":               change("pool/", "../"),
		"not the name":            change("name = 'jq'", "name = '../jq'"),
		"install tree.root twice": versionOne + "[[entry]]\nkind = 'install'\nname = 'tree.root'\nspec = 's.hcl'\narch = 'amd64'\n",
	} {
		_, err := parse([]byte(text))
		fixtures.WantError(t, err, want)
	}
}

func TestChangesNameEachVersion(t *testing.T) {
	later := strings.NewReplacer("1.6-2", "1.7", "base:1", "base:2").Replace(versionOne)
	got := strings.Join(mustParse(t, later).Changes(mustParse(t, versionOne)), "\n")
	fixtures.WantText(t, got, "base:1: removed", "base:2: added sha256:abab", "install tree.root: jq 1.6-2 -> 1.7")
	if strings.Contains(got, "systemd-boot") {
		t.Errorf("an entry that is the same is in:\n%s", got)
	}
}

func TestWritingKeepsALinkAndAMode(t *testing.T) {
	dir := fixtures.WriteFiles(t, map[string]string{"shared": "format_version = 1"})
	fixtures.Check(t, os.Chmod(filepath.Join(dir, "shared"), 0o640))
	fixtures.Check(t, os.Symlink("shared", filepath.Join(dir, Name)))
	fixtures.Check(t, mustParse(t, versionOne).Write(filepath.Join(dir, Name)))
	info, err := os.Stat(filepath.Join(dir, "shared"))
	fixtures.Check(t, err)
	if fixtures.ReadFile(t, dir, "shared") != versionOne || info.Mode() != 0o640 {
		t.Errorf("the link's target was not written, or has the mode %s", info.Mode())
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(versionOne))
	f.Fuzz(func(t *testing.T, text []byte) {
		first, err := parse(text)
		if err != nil {
			return
		}
		if second := mustParse(t, string(first.Text())); !bytes.Equal(first.Text(), second.Text()) {
			t.Fatalf("%s became %s", first.Text(), second.Text())
		}
	})
}
