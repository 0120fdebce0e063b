package builder_test

import (
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

func TestFillIsWhereThereIsNoContent(t *testing.T) {
	p := newProject(t, map[string]string{"file": "a\x00b"})
	for fill, value := range map[string]string{`"0xff"`: "\xff", "1": "\x01"} {
		const blob = `blob "b" {;from = "file";offset = 12;size = "5B";}`
		p.build(diskWith(`table = "none";align = 4;size = "20B";fill = `+fill+";"+blob, `image = "file";offset = 2`, `size = "4B"`))
		want := strings.ReplaceAll("..a\x00b.......a\x00b.....", ".", value)
		if got := fixtures.ReadFile(t, p.path("out/d.img")); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
