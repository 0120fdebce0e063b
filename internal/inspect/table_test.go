package inspect

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

func TestPartsOfDisksThatOtherToolsMake(t *testing.T) {
	const table = `table() { printf "label: dos\n$1" | sfdisk -q --no-tell-kernel --wipe never "$0"; }; `
	for script, want := range map[string]string{
		`mkfs.fat --mbr=y "$0"`:              "0:fat12 ",
		`mkfs.fat "$0"; table '2048,2048\n'`: "1: ",
		`printf 'n\ne\n\n\n\nn\n\n\nw\n' | fdisk -b 4096 "$0"; mkfs.fat -S 4096 --offset 512 "$0" 2048`: "1: 5:fat12 ",
		// The filesystem at the start of the extended partition is left over.
		`mke2fs -qF -E offset=1048576 "$0" 1M; table '2048,,5\n4096,\n'; mkfs.fat --offset 4096 "$0" 2048`: "1: 5:fat12 ",
	} {
		path := filepath.Join(t.TempDir(), "disk")
		fixtures.Judge(t, "sh", "-ec", table+`truncate -s 8M "$0"; `+script, path)
		disk, err := ReadDisk(fixtures.Open(t, path))
		fixtures.Check(t, err)
		got := ""
		for _, p := range disk.Parts {
			got += fmt.Sprintf("%d:%s ", p.Number, p.Filesystem.Format)
		}
		if got != want {
			t.Errorf("after %s: got %q, want %q", script, got, want)
		}
	}
}
