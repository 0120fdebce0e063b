package builder_test

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/inspect"
	"github.com/bootproof/bootproof/internal/manifest"
)

const mbrTable = `table = "mbr";`

// diskWith returns the disk "d" with some arguments, and a partition with each of the bodies, named from "a" on.
func diskWith(arguments string, bodies ...string) string {
	for i, body := range bodies {
		arguments += fmt.Sprintf(`;partition "%c" {;%s;}`, 'a'+i, body)
	}
	return `disk "d" {;` + arguments + `;}`
}

var dumpLine = regexp.MustCompile(`(\d+) : start= *(\d+), size= *(\d+)`)

// places returns NUMBER:START+SECTORS for each partition that sfdisk finds in out/d.img, and the disk's sectors.
func (p *project) places() string {
	p.Helper()
	var words []string
	for _, match := range dumpLine.FindAllStringSubmatch(p.sh("sfdisk -d out/d.img"), -1) {
		words = append(words, match[1]+":"+match[2]+"+"+match[3])
	}
	return fmt.Sprint(strings.Join(words, " "), " of ", fixtures.Open(p, p.path("out/d.img")).Size()/512)
}

func TestWherePartitionsGo(t *testing.T) {
	const mib, rest = `size = "1MiB";`, `size = "rest";`
	blobAt := func(offset string) string { return `blob "b" {;from = "file";offset = "` + offset + `";};` }
	p := newProject(t, map[string]string{"file": strings.Repeat("f", 1500)})
	for _, c := range []struct{ name, spec, want string }{
		{"one sector", diskWith("align = 512", `image = "file"`, `size = "512B"`), "1:34+3 2:37+1 of 71"},
		{"large alignment", diskWith(`align = "4MiB"`, mib, mib), "1:8192+8192 2:16384+8192 of 32768"},
		{"own alignment", diskWith("align = 512", mib, mib+`align = "2MiB"`), "1:34+2048 2:4096+4096 of 8225"},
		{"unaligned offset", diskWith("", mib+`offset = "32KiB"`, mib), "1:64+2048 2:4096+2048 of 8192"},
		{"out of order", diskWith("", mib+`offset = "4MiB"`, mib+`offset = "1MiB"`, mib), "1:8192+2048 2:2048+2048 3:10240+2048 of 14336"},
		{"after the array", diskWith(`align = 512;gpt_array = "1MiB"`, mib), "1:2080+2048 of 4161"},
		{"past a blob", diskWith(blobAt("2500KiB"), mib+`offset = "1MiB"`, mib), "1:2048+2048 2:6144+2048 of 10240"},
		{"ahead of a blob", diskWith(blobAt("8MiB"), mib+`offset = "1MiB"`, mib), "1:2048+2048 2:4096+2048 of 18432"},
		{"rest to the backup", diskWith(`align = 512;size = "1MiB"`, rest), "1:34+1981 of 2048"},
		{"rest to an offset", diskWith(`size = "9MiB"`, rest, mib, mib+`offset = "6MiB"`), "1:2048+8192 2:10240+2048 3:12288+2048 of 18432"},
		{"rest to a blob", diskWith(`size = "9MiB";`+blobAt("5MiB"), rest+`offset = "1MiB"`), "1:2048+8192 of 18432"},
		{"small swap", diskWith("align = 512", `format = "swap";size = "64KiB"`), "1:34+128 of 195"},
		{"verity of part of a block", diskWith("align = 512", `number = 7;image = "file"`, `verity = "a"`), "7:34+16 8:50+16 of 99"},
		{
			"five in an MBR", diskWith(mbrTable, mib, mib, mib, mib, mib),
			"1:2048+2048 2:4096+2048 3:6144+2048 4:8192+8192 5:10240+2048 6:14336+2048 of 16384",
		},
		{
			"logical rest", diskWith(mbrTable+`size = "10MiB"`, "number = 5;"+rest, mib, "number = 2;"+mib),
			"1:2048+16384 2:18432+2048 5:4096+10240 6:16384+2048 of 20480",
		},
		{"record in a small gap", diskWith(mbrTable, mib, mib+"number = 5;offset = 4097 * 512"), "1:2048+2048 2:4096+2049 5:4097+2048 of 8192"},
	} {
		p.build(c.spec)
		if got := p.places(); got != c.want {
			t.Errorf("%s: got %s, want %s", c.name, got, c.want)
		}
	}
}

func TestFilesystemsAtOddPlaces(t *testing.T) {
	p := newProject(t, nil)
	p.build(`tree "t" {;file "/f" { content = "text" };};` + diskWith(mbrTable+`align = 512;size = "9MiB"`,
		`format = "ext4";tree = tree.t;size = 4099 * 512`, `format = "fat";tree = tree.t;size = "rest";number = 5`))
	fixtures.WantText(t, p.places(), "1:1+4099 2:4100+14332 5:4101+14331")
	p.sh(`dd if=out/d.img of=a skip=1 count=4099; e2fsck -fn a; debugfs -R 'cat f' a | grep text
		dd if=out/d.img of=b skip=4101; fsck.fat -nv b | grep ' 4101 hidden'; mtype -i b ::f | grep text`)
}

func TestDiskWithoutATable(t *testing.T) {
	p := newProject(t, map[string]string{"one": "11111", "two": "-222"})
	p.build(diskWith(`table = "none";align = 4;blob "b" {;from = "one";offset = 20;}`, `image = "one";offset = 0`, `image = "two";skip = 1`))
	const want = "11111\x00\x00\x00222\x00\x00\x00\x00\x00\x00\x00\x00\x0011111\x00\x00\x00"
	if got := fixtures.ReadFile(t, p.path("out/d.img")); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	built, err := manifest.Read(p.path("out"))
	fixtures.Check(t, err)
	disk := built.Artifacts[0]
	if last := disk.Partitions[1]; disk.Table != "none" || disk.UUID+last.UUID+last.Type != "" || last.Offset != 8 {
		t.Errorf("the manifest has %+v", disk)
	}
}

func TestManifestHasAttributesAndHybridTypes(t *testing.T) {
	p := newProject(t, nil)
	p.build(diskWith("", `size = "1MiB";number = 9;attributes = [56, 48];flags = ["read-only"];bootable = true;mbr_type = "esp"`))
	fixtures.WantText(t, p.sh("sfdisk -d out/d.img"), `attrs="LegacyBIOSBootable GUID:48,56,60"`)
	fixtures.WantText(t, p.sh(`tr -d ' \n' <out/manifest.json`), `"number":9`, `"attributes":[2,48,56,60]`, `"mbr_type":"0xef"`)
}

// fdiskRows returns the rows of fdisk's list of partitions, with single spaces, each starting with its number.
func fdiskRows(p *project, sectorSize int64, options string) (rows []string) {
	for line := range strings.Lines(p.sh(fmt.Sprintf("fdisk -b %d %s -l out/d.img", sectorSize, options))) {
		if row, ok := strings.CutPrefix(line, "out/d.img"); ok {
			rows = append(rows, strings.Join(strings.Fields(row), " "))
		}
	}
	return rows
}

func TestRandomLayoutsAreWhatUtilLinuxFinds(t *testing.T) {
	seeds := uint64(30)
	if fixtures.Long() {
		seeds = 600
	}
	p := newProject(t, map[string]string{"markers": fixtures.Markers()})
	for seed := range seeds {
		l := fixtures.RandomLayout(seed)
		p.build(diskWith(l.Body))
		if problem := compareWithLayout(p, l); problem != "" {
			t.Fatalf("seed %d: %s\n%s", seed, problem, l.Body)
		}
	}
}

// compareWithLayout returns the first way in which out/d.img differs from a layout, or "".
func compareWithLayout(p *project, l fixtures.Layout) string {
	var rows, hybridRows, places []string
	for _, want := range l.Partitions {
		places = append(places, fmt.Sprintf("%d:%d+%d", want.Number, want.Start, want.Sectors))
		if !l.IsGPT {
			rows = append(rows, fmt.Sprintf("%d %d %d %x", want.Number, want.Start, want.Sectors, want.MBRType))
			continue
		}
		rows = append(rows, fmt.Sprintf("%d %d %d GUID:%d", want.Number, want.Start, want.Sectors, want.Attribute))
		if want.MBRType != 0 {
			hybridRows = append(hybridRows, fmt.Sprintf("%d %d %d %x", len(hybridRows)+1, want.Start, want.Sectors, want.MBRType))
		}
	}
	const mbrColumns = "-t dos -o Device,Start,Sectors,Id"
	columns := mbrColumns
	if l.IsGPT {
		columns = "-o Device,Start,Sectors,Attrs"
		// The last row is the protective entry.
		if got := fdiskRows(p, l.SectorSize, mbrColumns); !slices.Equal(got[:len(got)-1], hybridRows) {
			return fmt.Sprintf("the hybrid MBR has %q, want %q", got, hybridRows)
		}
	}
	if got := fdiskRows(p, l.SectorSize, columns); !slices.Equal(got, rows) {
		return fmt.Sprintf("fdisk finds %q, want %q", got, rows)
	}
	// sfdisk takes the sectors of a file to have 512 bytes.
	if l.SectorSize == 512 && !strings.HasPrefix(p.places(), strings.Join(places, " ")+" of ") {
		return fmt.Sprintf("sfdisk finds %s, want %s", p.places(), places)
	}
	return compareContents(p, l)
}

// compareContents checks what each partition starts with, and that bootproof's own reader finds the same table.
func compareContents(p *project, l fixtures.Layout) string {
	image := fixtures.Open(p, p.path("out/d.img"))
	table, err := partition.ReadWithSectorSize(image, l.SectorSize)
	fixtures.Check(p, err)
	if table.Damage != "" || table.Remarks != nil || len(table.Entries)+len(table.Extended) != len(l.Partitions) {
		return fmt.Sprintf("the table is read as %+v", table)
	}
	for _, e := range table.Entries {
		i := slices.IndexFunc(l.Partitions, func(want fixtures.LayoutPartition) bool { return want.Number == e.Number })
		content, err := inspect.Partition(image, e)
		fixtures.Check(p, err)
		marker := make([]byte, fixtures.MarkerSize)
		fixtures.Check(p, content.Fill(marker, 0))
		if i < 0 || string(marker) != l.Partitions[i].Marker {
			return fmt.Sprintf("partition %d starts with %q", e.Number, marker)
		}
	}
	return ""
}
