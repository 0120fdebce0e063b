package inspect

import (
	"errors"
	"fmt"
	"slices"

	"github.com/bootproof/bootproof/internal/format/superblock"

	"github.com/bootproof/bootproof/internal/format/fat"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/tree"
)

// ReadTable reads a disk's partition table. A FAT volume has none, though its first sector is much like one.
func ReadTable(c tree.Content) (partition.Table, error) {
	if fat.Is(c) {
		return partition.Table{}, partition.ErrNoTable
	}
	t, err := partition.Read(c)
	// An MBR does not say how large its sectors are. Where its filesystems turn out to be does.
	holdsOne := func(scale int64) bool {
		return slices.ContainsFunc(t.Entries, func(e partition.Entry) bool {
			content, err := Partition(c, partition.Entry{Offset: e.Offset * scale, Size: e.Size * scale})
			return err == nil && superblock.Probe(content).Format != ""
		})
	}
	if t.Scheme == partition.MBR && holdsOne(8) && !holdsOne(1) {
		for i, e := range t.Entries {
			t.SectorSize, t.Entries[i].Offset, t.Entries[i].Size = 4096, e.Offset*8, e.Size*8
		}
	}
	return t, err
}

// Partition returns the content of a partition.
func Partition(disk tree.Content, e partition.Entry) (tree.Content, error) {
	if e.Offset < 0 || e.Size < 0 || e.Offset > disk.Size()-e.Size {
		return nil, errors.New("it reaches past the end of the image, which may be cut short")
	}
	return tree.Slice(disk, tree.Range{Offset: e.Offset, Length: e.Size}), nil
}

// PartitionName names a partition for people.
func PartitionName(e partition.Entry) string {
	if e.Label == "" {
		return fmt.Sprint("partition ", e.Number)
	}
	return fmt.Sprintf("partition %d %q", e.Number, e.Label)
}
