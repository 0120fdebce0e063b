package inspect

import (
	"errors"
	"fmt"
	"slices"
	"strings"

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
	if t.Scheme == partition.MBR {
		large, err := partition.ReadWithSectorSize(c, partition.LargeSector)
		if err == nil && countContent(c, large) > countContent(c, t) {
			t = large
		}
	}
	if t.Scheme != partition.GPT && fat.Is(c) && !replacesFAT(c, t) {
		return partition.Table{}, partition.ErrNoTable
	}
	return t, err
}

// countContent returns at how many of the places that an MBR names there is a filesystem or a logical partition.
// With the wrong size of sectors, one entry may still lead to the filesystem of another.
func countContent(disk tree.Content, t partition.Table) (count int) {
	for _, e := range t.Entries {
		content, err := Partition(disk, e)
		if e.Number >= partition.FirstLogical || err == nil && superblock.Format(content) != "" {
			count++
		}
	}
	return count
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

// describeExtended returns the number, type and place of each extended partition, or "".
func describeExtended(t partition.Table) string {
	var all []string
	for _, e := range t.Extended {
		all = append(all, fmt.Sprintf("%d (%s, %d bytes at %d)", e.Number, e.Type.In(partition.MBR), e.Size, e.Offset))
	}
	return strings.Join(all, ", ")
}
