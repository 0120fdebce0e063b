package partition

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// randomMBR draws a script for sfdisk with an extended partition in any slot. Its logical partitions need not be in order.
func randomMBR(t *rapid.T) string {
	const cell, cellsPerPrimary = 4096, 8 // in sectors
	script := fmt.Sprintf("label: dos\nlabel-id: %#x\n", rapid.Uint32Min(1).Draw(t, "id"))
	add := func(number, start, size int, kinds ...string) {
		script += fmt.Sprintf("x%d: start=%d, size=%d, type=%s\n", number, start, size, rapid.SampledFrom(kinds).Draw(t, "type"))
	}
	sizes := rapid.IntRange(1, cell/2-1)
	slots := rapid.Permutation([]int{1, 2, 3, 4}).Draw(t, "slots")[:rapid.IntRange(1, 4).Draw(t, "primaries")]
	for _, slot := range slots[1:] {
		add(slot, slot*cellsPerPrimary*cell, sizes.Draw(t, "size"), "83", "7", "ef")
	}
	extended := slots[0] * cellsPerPrimary * cell
	add(slots[0], extended, cellsPerPrimary*cell, "5", "f", "85")
	cells := rapid.SliceOfNDistinct(rapid.IntRange(0, cellsPerPrimary-1), 0, cellsPerPrimary, rapid.ID).Draw(t, "cells")
	for i, n := range cells {
		add(FirstLogical+i, extended+n*cell+cell/2, sizes.Draw(t, "size"), "83", "82", "ea")
	}
	return script
}

func TestLogicalPartitionsAreThoseThatSfdiskAndPartxFind(t *testing.T) {
	const sectors = 200_000
	fixtures.Property(t, func(rt *rapid.T) {
		// A table has the same numbers whatever its sectors are, so those of 4 KiB are the first 512 bytes of each, spread out.
		path := sfdisk(t, sectors*SmallSector, randomMBR(rt))
		disk, sectorSize := fixtures.Open(t, path), rapid.SampledFrom([]int64{SmallSector, LargeSector}).Draw(rt, "sector size")
		spread := layout.New(sectors * sectorSize)
		for at := tree.NextData(disk, 0); at < disk.Size(); at = tree.NextData(disk, at+SmallSector) {
			spread.Copy(at/SmallSector*sectorSize, disk, tree.Range{Offset: at, Length: SmallSector})
		}

		table, err := ReadWithSectorSize(spread, sectorSize)
		fixtures.Check(rt, err)
		if len(table.Extended) != 1 || table.Remarks != nil {
			rt.Fatalf("got %+v", table)
		}
		entries := slices.Concat(table.Entries, table.Extended)
		dump := strings.ReplaceAll(fixtures.Judge(rt, "sfdisk", "--dump", path), " ", "")
		if len(entries) != strings.Count(dump, "start=") {
			rt.Fatalf("got %+v, want\n%s", entries, dump)
		}
		var listing string
		for _, e := range entries {
			start, size := e.Offset/sectorSize, e.Size/sectorSize
			fixtures.WantText(rt, dump, fmt.Sprintf("%s%d:start=%d,size=%d,type=%x\n", path, e.Number, start, size, e.Type.MBR))
			listing += fmt.Sprintln(e.Number, start, size, PartUUID(MBR, table.ID, e.ID, e.Number))
		}
		// Unlike Linux and sfdisk, partx may stop at a link that leads backwards.
		for line := range strings.Lines(fixtures.Judge(rt, "partx", "-gro", "NR,START,SECTORS,UUID", path)) {
			fixtures.WantText(rt, listing, line)
		}
		for _, gap := range table.Gaps(spread.Size()) {
			if overlap(gap, table.Extended[0].span()) {
				rt.Fatalf("the gap %v is in the extended partition", gap)
			}
		}
	})
}

func TestOddMBRsAreReadAsLinuxReadsThem(t *testing.T) {
	// The boot records of the logical partitions are in the sectors 4096 and 8192.
	const script = "label: dos\n2048,2048\n4096,,5\n6144,2048\n10240,2048\n"
	slot := func(sector, i int) int { return sector*SmallSector + mbrSlotsAt + i*mbrSlotSize }
	entry := func(kind byte, start, sectors uint32) []byte {
		return le.AppendUint32(le.AppendUint32([]byte{0, 0, 0, 0, kind, 0, 0, 0}, start), sectors)
	}
	sound := fixtures.ReadFile(t, sfdisk(t, 8<<20, script))
	for name, c := range map[string]struct {
		at    int
		patch []byte
		want  string
	}{
		"sound":                       {0, nil, "mbr 1 5 6"},
		"loop":                        {slot(8192, 1), entry(mbrExtended, 0, 100), "mbr 1 5 6 broken-logical-partitions"},
		"link past the end":           {slot(8192, 1), entry(mbrExtended, 1<<30, 100), "mbr 1 5 6 broken-logical-partitions"},
		"record without a partition":  {slot(4096, 0), entry(0, 0, 0), "mbr 1 5"},
		"garbage in a third slot":     {slot(4096, 2), entry(mbrLinux, 1<<30, 100), "mbr 1 5 6"},
		"partition in a third slot":   {slot(4096, 2), entry(mbrLinux, 10, 100), "mbr 1 5 6 7"},
		"type without a size":         {slot(0, 2), entry(mbrLinux, 10, 0), "mbr 1 5 6"},
		"size without a type":         {slot(0, 2), entry(0, 10, 10), "mbr 1 3 5 6 firmware-ignores-partition"},
		"primary in the extended one": {slot(0, 2), entry(mbrLinux, 5000, 10), "mbr 1 3 5 6 firmware-ignores-partition"},
	} {
		disk := tree.Bytes(sound)
		copy(disk[c.at:], c.patch)
		table, err := Read(disk)
		if got := summary(table); got != c.want || err != nil {
			t.Errorf("%s: got %q (%v), want %q", name, got, err, c.want)
		}
	}
}
