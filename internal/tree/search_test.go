package tree_test

import (
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/tree"
)

func TestGlobAndRealPathFollowLinksInsideTheTree(t *testing.T) {
	files := fixtures.Files(t, map[string]string{"/usr/lib/a-1": "", "/usr/lib/a-2": "", "/usr/lib/b": "", "/usr/bin/[": ""})
	fixtures.Check(t, files.Put("/lib", &tree.Node{Kind: tree.Symlink, Target: "/../usr/lib"}))
	for pattern, want := range map[string]string{
		"/lib/a-*":   "/lib/a-1 /lib/a-2",
		"usr/*/b":    "/usr/lib/b",
		"/usr/bin/[": "/usr/bin/[",
		"/lib/b/*":   "",
		"/none/*":    "",
	} {
		if got := strings.Join(files.Glob(pattern), " "); got != want {
			t.Errorf("%s matches %q, want %q", pattern, got, want)
		}
	}
	if got, err := files.RealPath("/lib/b"); got != "/usr/lib/b" || err != nil {
		t.Errorf("the real path is %q, %v", got, err)
	}
}
