package fat

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/tree"
)

func TestFirmwareRefusesWhatLinuxWouldMount(t *testing.T) {
	const flagsAt, versionAt, mediaAt, sectors32At = 40, 42, 21, 32
	for _, test := range []struct {
		options string
		at      int
		patch   string
		want    string
	}{
		{options: "-F 12 1440"},
		{options: "-F 16 16384"},
		{options: "-F 32 34000"},
		{options: "-F 32 -S 4096 270000"},
		{options: "-F 32 32768", want: "FAT32 has at least 65525"},
		{options: "-F 32 -s 8 102400", want: "FAT32 has at least 65525"},
		{options: "-F 32 34000", at: flagsAt, patch: "\x80", want: "mirroring"},
		{options: "-F 32 34000", at: versionAt, patch: "\x01", want: "version"},
		{options: "-F 16 16384", at: mediaAt, patch: "\xf4", want: "media byte"},
		{options: "-F 16 65536", at: sectors32At, patch: "\x00\x00\x10", want: "FAT16 has at most 65524"},
		{options: "-F 16 16384", patch: strings.Repeat("\x00", bpbSize), want: "not that of a FAT"},
	} {
		image := filepath.Join(t.TempDir(), "image")
		fixtures.Judge(t, "mkfs.fat", append([]string{"-C", image}, strings.Fields(test.options)...)...)
		sector, err := tree.ReadHead(fixtures.Open(t, image), minSectorSize)
		fixtures.Check(t, err)
		copy(sector[test.at:], test.patch)
		got := FirmwareRefusal(tree.Bytes(sector))
		if !strings.Contains(got, test.want) || (got == "") != (test.want == "") {
			t.Errorf("%s with %q at %d: got %q, want %q", test.options, test.patch, test.at, got, test.want)
		}
	}
}
