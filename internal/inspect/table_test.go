package inspect

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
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

func TestLargeSectorsAreToldWhereSmallOnesLeadToAFilesystemToo(t *testing.T) {
	// In sectors of 512 bytes, the second partition would start where the first does.
	path := filepath.Join(t.TempDir(), "disk")
	fixtures.Judge(t, "sh", "-ec", `truncate -s 16M "$0"
		printf 'label: dos\n256,256\n2048,256\n' | sfdisk -q --no-tell-kernel "$0"
		mkfs.fat -S 4096 --offset 256 "$0" 1024; mkfs.fat -S 4096 --offset 2048 "$0" 1024`, path)
	table, err := ReadTable(fixtures.Open(t, path))
	if err != nil || table.SectorSize != 4096 {
		t.Errorf("got sectors of %d bytes (%v)", table.SectorSize, err)
	}
}

func TestPartsByName(t *testing.T) {
	logical := filepath.Join(t.TempDir(), "disk")
	fixtures.Judge(t, "sh", "-ec", `truncate -s 8M "$0"; printf 'label: dos\n2048,,5\n4096,\n' | sfdisk -q --no-tell-kernel "$0"`, logical)
	blank := layout.New(8 << 20)
	two := []Unlisted{{Name: "env", Offset: 512, Size: 512}, {Name: "image", Offset: 1024, Size: 512}}
	for _, c := range []struct {
		disk       tree.Content
		unlisted   []Unlisted
		name, want string
	}{
		{fixtures.Open(t, logical), nil, "", "partition 5"},
		{blank, nil, "", "the image"},
		{blank, nil, "env", `there is no partition "env", as there is no partition table`},
		{blank, two, "env", `partition "env"`},
		{blank, two, "image", `partition "image"`},
		{blank, two, "", "the image"},
		{blank, two[:1], "", `partition "env"`},
	} {
		disk, err := ReadDrive(c.disk, 512, c.unlisted)
		fixtures.Check(t, err)
		p, err := disk.Part(c.name)
		got := fmt.Sprint(err)
		if err == nil {
			got = p.String()
		}
		if got != c.want {
			t.Errorf("%q among %v: got %s, want %s", c.name, c.unlisted, got, c.want)
		}
	}
}
