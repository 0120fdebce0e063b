package inspect

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

func TestWrappedDisksAreRefusedByName(t *testing.T) {
	raw := fixtures.WriteImage(t, sound(t, nil))
	for script, want := range map[string]string{
		`cp "$0" "$1"`:                            "<nil>",
		`truncate -s 1M "$1"`:                     "<nil>",
		`: > "$1"`:                                "it is empty",
		`tar -cf "$1" "$0"`:                       "it is a tar archive",
		`bsdtar --format zip -cf "$1" "$0"`:       "it is a zip archive",
		`qemu-img convert -O qed "$0" "$1"`:       "it is a QED image",
		`qemu-img convert -O parallels "$0" "$1"`: "it is a Parallels image",
	} {
		wrapped := t.TempDir() + "/image"
		fixtures.Judge(t, "sh", "-c", script, raw, wrapped)
		disk, err := ReadDisk(fixtures.Open(t, wrapped))
		fixtures.Check(t, err)
		if got := fmt.Sprint(disk.CheckIsDisk()); !strings.HasPrefix(got, want) {
			t.Errorf("%s: got %s, want %s", script, got, want)
		}
	}
}
