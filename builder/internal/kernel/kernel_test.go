package kernel

import (
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/tree"
)

func FuzzModules(f *testing.F) {
	f.Add(strings.Repeat("\x00", 0x202)+"HdrS"+strings.Repeat("\x10\x00", 5)+"6.1 x", fixtures.Module("depends=a\x00softdep=pre: b"), "alias b a\n")
	f.Fuzz(func(t *testing.T, image, module, aliases string) {
		k, err := New(tree.Bytes(image), fixtures.Files(t, map[string]string{"a.ko": module, "modules.alias": aliases}))
		fixtures.Check(t, err)
		if modules, err := k.Modules([]string{"a"}); err == nil && len(modules) != 1 {
			t.Errorf("got %d modules", len(modules))
		}
	})
}
