package partition_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/format/partition"
)

func TestExtendKeepsWhatSgdiskWrote(t *testing.T) {
	path := filepath.Join(t.TempDir(), "disk")
	fixtures.Judge(t, "truncate", "-s", "64M", path)
	fixtures.Judge(t, "sgdisk", "-n", "1:1M:+3M", "-n", "3:20M:+1001K", "-c", "3:théirs", "-A", "3:set:60", path)
	fixtures.Judge(t, "truncate", "-s", "128M", path) // so the backup is not at the end
	theirs := func() string { return fixtures.Judge(t, "sgdisk", "-i", "1", "-i", "3", path) }
	before, disk := theirs(), fixtures.Open(t, path)

	table, err := partition.Read(disk)
	fixtures.Check(t, err)
	var entries []partition.Entry
	for _, gap := range table.Gaps(disk.Size()) {
		entries = append(entries, partition.Entry{Type: partition.ESP, ID: uuid.UUID{byte(len(entries)), 1}, Label: "ours", Offset: gap.Offset, Size: gap.Length})
	}
	patches, err := partition.Extend(disk, entries)
	fixtures.Check(t, err)
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	fixtures.Check(t, err)
	defer f.Close()
	for _, p := range patches {
		_, err := f.WriteAt(p.Data, p.Offset)
		fixtures.Check(t, err)
	}

	fixtures.WantText(t, fixtures.Judge(t, "sgdisk", "-v", path), "No problems found")
	listing := strings.Join(strings.Fields(fixtures.Judge(t, "sgdisk", "-p", path)), " ")
	fixtures.WantText(t, listing, "2 8192 40959 16.0 MiB EF00 ours", "4 43008 260095 106.0 MiB EF00 ours")
	if after := theirs(); !strings.HasSuffix(before, after) {
		t.Errorf("before:\n%s\nafter:\n%s", before, after)
	}
}
