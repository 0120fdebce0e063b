package partition

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

func sfdisk(t testing.TB, size int64, script string) string {
	t.Helper()
	image := fixtures.WriteImage(t, layout.New(size))
	cmd := fixtures.Command(t, "sfdisk", "--no-tell-kernel", image)
	cmd.Stdin = strings.NewReader(script)
	fixtures.Output(t, cmd)
	return image
}

func TestReadsWhatSfdiskWrites(t *testing.T) {
	const id = "01234567-89ab-4def-8123-456789abcdef"
	gpt := sfdisk(t, 8<<20, `label: gpt
		x3: start=2048, size=4096, type=uefi, name="é sp", uuid=`+id+`, attrs="LegacyBIOSBootable GUID:60"`)
	for _, damage := range []string{"true", `dd if=/dev/zero of="$0" seek=2 count=1 conv=notrunc`} {
		fixtures.Judge(t, "sh", "-c", damage, gpt)
		table, err := Read(fixtures.Open(t, gpt))
		fixtures.Check(t, err)
		e := table.Entries[0]
		if got := fmt.Sprint(e.Number, e.Type == ESP, e.ID, e.Label, e.Offset, e.Size, e.Bootable, e.Flags.Names()); got != "3 true "+id+"é sp1048576 2097152 true [read-only]" {
			t.Errorf("after %s: got %s", damage, got)
		}
	}
	table, err := Read(fixtures.Open(t, sfdisk(t, 8<<20, "label: dos\nlabel-id: 0x01020304\n2048,4096,ea,*\n")))
	fixtures.Check(t, err)
	if want := (Entry{Number: 1, Type: XBOOTLDR, Bootable: true, Offset: 1 << 20, Size: 2 << 20}); table.Entries[0] != want || DiskID(MBR, table.ID) != "01020304" {
		t.Errorf("got %+v", table)
	}
}

func TestSfdiskKnowsTheTypesByTheSameNames(t *testing.T) {
	known := strings.ToLower(fixtures.Judge(t, "sfdisk", "--label", "gpt", "--list-types"))
	words := strings.NewReplacer("-verity", " verity", "-sig", " sign.", "-amd64", " (x86-64)", "-arm64", " (arm-64)", "usr", "/usr")
	for name, kind := range types {
		if strings.HasSuffix(name, "64") {
			name = "linux " + words.Replace(name) + "\n"
		} else {
			name = ""
		}
		fixtures.WantText(t, known, kind.GUID.String()+"  "+name)
	}
}

func FuzzRead(f *testing.F) {
	for _, script := range []string{"label: gpt\nfirst-lba: 34\n34,8\n", "label: dos\n1,8\n", "label: dos\n1,100,5\n2,8\n20,8\n"} {
		f.Add([]byte(fixtures.ReadFile(f, sfdisk(f, 64<<10, script))))
	}
	f.Fuzz(func(_ *testing.T, disk []byte) {
		table, _ := Read(tree.Bytes(disk))
		table.Gaps(int64(len(disk)))
		_, _ = Extend(tree.Bytes(disk), nil)
	})
}
