package partition

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/layout"
)

func planned(t *testing.T, table Table) string {
	t.Helper()
	disk := layout.New(8 * bytesize.MiB)
	fixtures.Check(t, table.Plan(disk))
	return fixtures.WriteImage(t, disk)
}

func dump(t *testing.T, args ...string) string {
	t.Helper()
	return strings.ReplaceAll(fixtures.Judge(t, "sfdisk", append([]string{"--dump"}, args...)...), " ", "")
}

func sectors(e Entry, start, count int64) Entry {
	e.Offset, e.Size = start*SmallSector, count*SmallSector
	return e
}

func TestLogicalPartitionsHaveTheBytesThatSfdiskWrites(t *testing.T) {
	table := Table{Scheme: MBR, SectorSize: SmallSector, Entries: []Entry{
		sectors(Entry{Number: 6, Type: Type{MBR: mbrLinux}, RecordOffset: 8192 * SmallSector}, 10240, 2048),
		sectors(Entry{Number: 5, Type: ESP, RecordOffset: 4096 * SmallSector, Bootable: true}, 6144, 2048),
		sectors(Entry{Number: 3, Type: Type{MBR: mbrLinux}}, 2048, 2048),
	}}
	table.ID[3] = 1
	table.Extended = []Entry{sectors(Entry{Number: 2, Type: Type{MBR: mbrExtended}}, 4096, 8192)}
	theirs := sfdisk(t, 8*bytesize.MiB, `label: dos
		label-id: 0x1
		x2: start=4096, size=8192, type=5
		x3: start=2048, size=2048
		x5: start=6144, size=2048, type=ef, bootable
		x6: start=10240, size=2048`)
	ours := planned(t, table)
	fixtures.Judge(t, "cmp", ours, theirs)

	read, err := Read(fixtures.Open(t, ours))
	fixtures.Check(t, err)
	slices.Reverse(table.Entries)
	if !slices.Equal(read.Entries, table.Entries) {
		t.Errorf("got %+v, want %+v", read.Entries, table.Entries)
	}
}

func movedHybrid() Table {
	return Table{Scheme: GPT, SectorSize: SmallSector, ID: id("disk"), ArrayOffset: 768 * bytesize.KiB, HybridID: 0xabc, Entries: []Entry{
		sectors(Entry{Number: 2, Type: ESP, ID: id("a"), HybridType: 0x0c, Bootable: true}, 2048, 2048),
		sectors(Entry{Number: 9, Type: Type{GUID: Data.GUID}, ID: id("b"), Flags: 1<<48 | 1<<56}, 4096, 2048),
	}}
}

func TestHybridWithAMovedArray(t *testing.T) {
	table := movedHybrid()
	image := planned(t, table)
	fixtures.WantText(t, fixtures.Judge(t, "sgdisk", "-p", image), "begins at sector 1536 and ends at sector 1567", "usable sector is 1568")
	fixtures.WantText(t, dump(t, image), "2:start=2048,size=2048,", "9:start=4096,size=2048,", `attrs="GUID:48,56"`)
	fixtures.WantText(t, dump(t, "--label-nested", "dos", image),
		"label-id:0x00000abc", "1:start=2048,size=2048,type=c,bootable\n", "2:start=1,size=1567,type=ee\n")

	read, err := Read(fixtures.Open(t, image))
	fixtures.Check(t, err)
	isSame := slices.Equal(read.Entries, table.Entries) && read.ArrayOffset == table.ArrayOffset && read.HybridID == table.HybridID
	if !isSame || read.Damage != "" || read.Remarks != nil {
		t.Errorf("got %+v, want %+v", read, table)
	}
}

func TestExtendKeepsAMovedArrayAndAHybridMBR(t *testing.T) {
	image := planned(t, movedHybrid())
	fixtures.Check(t, os.Truncate(image, 16*bytesize.MiB))
	patches, err := Extend(fixtures.Open(t, image), []Entry{sectors(Entry{Type: Data, ID: id("new")}, 6144, 20480)})
	fixtures.Check(t, err)
	f, err := os.OpenFile(image, os.O_WRONLY, 0)
	fixtures.Check(t, err)
	defer f.Close()
	for _, p := range patches {
		_, err := f.WriteAt(p.Data, p.Offset)
		fixtures.Check(t, err)
	}
	fixtures.WantText(t, fixtures.Judge(t, "sgdisk", "-p", image), "begins at sector 1536")
	fixtures.WantText(t, dump(t, image), "1:start=6144,size=20480,", "9:start=4096,")
	fixtures.WantText(t, dump(t, "--label-nested", "dos", image), "1:start=2048,size=2048,type=c,")
}

func TestGPTWithoutABackup(t *testing.T) {
	table := movedHybrid()
	table.NoBackup = true
	image := planned(t, table)
	fixtures.WantText(t, dump(t, image), "9:start=4096,size=2048,")
	fixtures.Judge(t, "cmp", "-i", "1M:0", "-n", "7M", image, "/dev/zero")
}

func TestHybridPartitionMustBeInReachOfTheMBR(t *testing.T) {
	table := Table{Scheme: GPT, SectorSize: SmallSector, Entries: []Entry{
		{Type: Data, Label: "far", Offset: 2 * bytesize.TiB, Size: bytesize.MiB, HybridType: mbrLinux},
	}}
	fixtures.WantError(t, table.Plan(layout.New(3*bytesize.TiB)), `partition "far"`, "ends at 2 TiB")
}
