package partition

import (
	"encoding/binary"
	"fmt"
	"math"
	"os"
	"strings"
	"testing"

	"github.com/google/uuid"
	"pgregory.net/rapid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/arch"
	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/layout"
)

func id(name string) uuid.UUID { return uuid.NewSHA1(uuid.Nil, []byte(name)) }

// write lays partitions of the given MiB side by side.
func write(t *testing.T, scheme Scheme, sector int64, sizes ...int64) (Table, string) {
	table := Table{Scheme: scheme, SectorSize: sector, ID: id("disk")}
	end, tail := Margins(scheme)
	for i, mib := range sizes {
		label := fmt.Sprint("pärt ", i)
		table.Entries = append(table.Entries, Entry{Type: types["data"], ID: id(label), Label: label, Offset: end, Size: mib * bytesize.MiB})
		end += mib * bytesize.MiB
	}
	disk := layout.New(end + tail)
	fixtures.Check(t, table.Plan(disk))
	return table, fixtures.WriteImage(t, disk)
}

func TestFdiskAndSgdiskReadBackRandomTables(t *testing.T) {
	fixtures.Property(t, func(rt *rapid.T) {
		scheme := rapid.SampledFrom([]Scheme{GPT, MBR}).Draw(rt, "scheme")
		sector := rapid.SampledFrom([]int64{512, 4096}).Draw(rt, "sector")
		table, image := write(t, scheme, sector, rapid.SliceOfN(rapid.Int64Range(1, 9000), 1, Capacity(scheme)).Draw(rt, "sizes")...)
		if scheme == GPT && sector == 512 {
			fixtures.WantText(rt, fixtures.Judge(rt, "sgdisk", "-v", image), "No problems found")
		}
		columns := map[Scheme]string{GPT: "Start,Sectors,UUID,Name", MBR: "Start,Sectors,Id"}[scheme]
		list := strings.ToLower(strings.Join(strings.Fields(fixtures.Judge(rt, "fdisk", "-b", fmt.Sprint(sector), "-o", columns, "-l", image)), " "))
		fixtures.WantText(rt, list, DiskID(scheme, table.ID))
		for _, e := range table.Entries {
			rest := map[Scheme]string{GPT: e.ID.String() + " " + e.Label, MBR: "83"}[scheme]
			fixtures.WantText(rt, list, fmt.Sprintf(" %d %d %s", e.Offset/sector, e.Size/sector, rest))
		}
	})
}

func TestBackupAloneGivesTheSamePartitions(t *testing.T) {
	_, image := write(t, GPT, 512, 8, 16)
	want := fixtures.Judge(t, "sfdisk", "--dump", image)
	f, err := os.OpenFile(image, os.O_RDWR, 0)
	fixtures.Check(t, err)
	defer f.Close()
	_, err = f.WriteAt(make([]byte, 33*512), 512)
	fixtures.Check(t, err)
	if got := fixtures.Judge(t, "sfdisk", "--dump", image); got != want {
		t.Errorf("from the backup:\n%s\nfrom the primary:\n%s", got, want)
	}
}

func TestProtectiveMBRIsClampedOnHugeDisks(t *testing.T) {
	_, image := write(t, GPT, 512, 3<<20)
	fixtures.WantText(t, fixtures.Judge(t, "sgdisk", "-v", image), "No problems found")
	f, err := os.Open(image)
	fixtures.Check(t, err)
	defer f.Close()
	var sectors [4]byte
	_, err = f.ReadAt(sectors[:], 446+12)
	if got := binary.LittleEndian.Uint32(sectors[:]); err != nil || got != math.MaxUint32 {
		t.Errorf("the protective partition has %#x sectors (%v)", got, err)
	}
	fixtures.WantError(t, Table{Scheme: MBR, SectorSize: 512}.Plan(layout.New(3*bytesize.TiB)), "MBR ends at 2 TiB")
}

func TestTypeNamesAgreeWithUtilLinux(t *testing.T) {
	known := strings.ToLower(strings.Join(strings.Fields(fixtures.Judge(t, "sfdisk", "--label", "gpt", "--list-types")), " "))
	for name, title := range map[string]string{
		"esp": "efi system", "xbootldr": "linux extended boot", "root": "linux root (x86-64)", "root-arm64": "linux root (arm-64)",
		"usr": "linux /usr (x86-64)", "usr-arm64": "linux /usr (arm-64)", "home": "linux home", "srv": "linux server data",
		"var": "linux variable data", "tmp": "linux temporary data", "swap": "linux swap", "data": "linux filesystem",
		"basic-data": "microsoft basic data", "bios-boot": "bios boot",
	} {
		kind, err := ParseType(name, GPT, arch.AMD64)
		fixtures.Check(t, err)
		fixtures.WantText(t, known, kind.In(GPT)+" "+title)
	}
	if kind, _ := ParseType("C12A7328-F81F-11D2-BA4B-00A0C93EC93B", GPT, arch.AMD64); kind != ESP {
		t.Errorf("the ESP's GUID gave %v", kind)
	}
	_, err := ParseType("0x83", GPT, arch.AMD64)
	fixtures.WantError(t, err, "not a type for GPT")
}
