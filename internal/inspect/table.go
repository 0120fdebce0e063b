package inspect

import (
	"errors"
	"fmt"
	"slices"

	"github.com/bootproof/bootproof/internal/format/fat"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/format/superblock"
	"github.com/bootproof/bootproof/internal/tree"
)

// ReadTable reads a disk's partition table. A FAT volume has none, though its first sector is much like one.
func ReadTable(c tree.Content) (partition.Table, error) {
	sectorSize := int64(partition.SmallSector)
	if _, isLarge := c.(largeSectors); isLarge {
		sectorSize = partition.LargeSector
	}
	t, err := partition.ReadWithSectorSize(c, sectorSize)
	// An MBR does not say how large its sectors are. Where its content turns out to be does.
	if t.Scheme == partition.MBR && !leadsToContent(c, t) {
		large, err := partition.ReadWithSectorSize(c, partition.LargeSector)
		if err == nil && leadsToContent(c, large) {
			t = large
		}
	}
	if t.Scheme != partition.GPT && fat.Is(c) && !replacesFAT(c, t) {
		return partition.Table{}, partition.ErrNoTable
	}
	return t, err
}

// leadsToContent reports whether there is a filesystem or a logical partition where an MBR says.
func leadsToContent(disk tree.Content, t partition.Table) bool {
	return slices.ContainsFunc(t.Entries, func(e partition.Entry) bool {
		if e.Number > partition.Capacity(partition.MBR) {
			return true
		}
		content, err := Partition(disk, e)
		return err == nil && superblock.Format(content) != ""
	})
}

// replacesFAT reports whether an MBR in a FAT boot sector is a table that was written over a former volume.
// The entry that mformat and mkfs.fat put in a volume starts at sector 0.
func replacesFAT(disk tree.Content, t partition.Table) bool {
	isBogus := func(e partition.Entry) bool { return e.Offset == 0 || e.Offset+e.Size > disk.Size() }
	return len(t.Entries) > 0 && !slices.ContainsFunc(t.Entries, isBogus)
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
