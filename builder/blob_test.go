package builder_test

import (
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

func TestOnlyTheCodeOfABootSectorIsTaken(t *testing.T) {
	p := newProject(t, map[string]string{"sector": strings.Repeat("s", 510) + "\x55\xaa", "other": strings.Repeat("o", 512)})
	const sector, empty = `blob "b" {;from = "sector";offset = 0;};`, `size = "1MiB"`
	for _, table := range []string{"", mbrTable} {
		p.build(diskWith(table, empty))
		p.sh("cp out/d.img without")
		p.build(diskWith(table+sector, empty))
		p.sh("cmp -n 440 sector out/d.img; cmp -i 440 without out/d.img")
		if p.warnings != "" {
			t.Errorf("got the warning %s", p.warnings)
		}
	}

	p.build(diskWith(`table = "none";` + sector))
	p.sh("cmp -n 512 sector out/d.img")

	p.build(diskWith(`blob "b" {;from = "other";offset = 0;}`, empty))
	fixtures.WantText(t, p.warnings, `blob "b": only its first 440 bytes are taken`)
}

func TestBlobsAroundTheTable(t *testing.T) {
	p := newProject(t, map[string]string{"loader": string(fixtures.Noise(1, 70<<10))})
	const empty = `size = "1MiB"`
	p.build(diskWith(`gpt_array = "96KiB";blob "b" {;from = "loader";offset = "8KiB";skip = "1KiB";}`, empty))
	p.sh("cmp -i 1K:8K -n 69K loader out/d.img")
	fixtures.WantText(t, p.places(), "1:2048+2048")

	const inHole = `offset = "40KiB";size = "4KiB";align = 512`
	p.build(diskWith(`blob "b" {;from = "loader";offset = 0;holes = [["40KiB", "48KiB"], [440, "17KiB"]];}`, inHole))
	p.sh("cmp -n 440 loader out/d.img; cmp -i 17K -n 23K loader out/d.img; cmp -i 48K -n 22K loader out/d.img")
	p.sh("cmp -i 40K:0 -n 8K out/d.img /dev/zero")
	fixtures.WantText(t, p.places(), "1:80+8")
}
