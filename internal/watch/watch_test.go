package watch

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

func TestOnlyAChangeOfAnInputCounts(t *testing.T) {
	for script, want := range map[string]string{
		"echo more >>root/etc/motd":                 "root",
		"touch root/etc/new":                        "root",
		"rm root/etc/motd":                          "root",
		"chmod 700 root/etc":                        "root",
		"ln -s motd root/etc/link":                  "root",
		"echo other >next; mv next target":          "linked",
		"touch missing":                             "missing",
		"touch b.hcl":                               "*.hcl",
		"touch notes":                               "",
		"mkdir root/out; touch root/out/os.img":     "",
		"mkdir root/.git; touch root/.git/index":    "",
		"touch root/etc/.swap; rm root/etc/.swap":   "",
		"cat root/etc/motd a.hcl linked >/dev/null": "",
	} {
		dir := fixtures.WriteFiles(t, map[string]string{"root/etc/motd": "hello", "a.hcl": "", "target": "some"})
		fixtures.Check(t, os.Symlink("target", filepath.Join(dir, "linked")))
		set := New(filepath.Join(dir, "root", "out"))
		for _, name := range []string{"root", "linked", "missing"} {
			set.Add(filepath.Join(dir, name))
		}
		set.AddMatches(dir, "*.hcl")

		fixtures.Judge(t, "sh", "-ec", `cd "$0"; `+script, dir)
		if want != "" {
			want = filepath.Join(dir, want)
		}
		if got := set.look(); got != want {
			t.Errorf("after %q, %q has changed; want %q", script, got, want)
		}
	}
}

func TestWaitEndsWithAChangeOrItsContext(t *testing.T) {
	path := filepath.Join(t.TempDir(), "input")
	set := New()
	set.Add(path)
	fixtures.Check(t, os.WriteFile(path, nil, 0o666))
	if changed, err := set.Wait(t.Context()); changed != path || err != nil {
		t.Errorf("got %q, %v", changed, err)
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := set.Wait(ended); !errors.Is(err, context.Canceled) {
		t.Errorf("with no change: %v", err)
	}
}
