package superblock

import (
	"fmt"
	"strings"
	"unicode/utf16"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

func describeExt(_ tree.Content, super decode.Buf) Filesystem {
	const (
		compatAt, incompatAt, roCompatAt, uuidAt, labelAt, labelSize = 0x5C, 0x60, 0x64, 0x68, 0x78, 16

		hasJournal   = 0x4
		ext3Incompat = 0x2 | 0x4 | 0x10 // filetype, needs_recovery and meta_bg
		ext3ROCompat = 0x1 | 0x2 | 0x4  // sparse_super, large_file and btree_dir
	)
	found := Filesystem{UUID: uuidText(super.From(uuidAt)), Label: labelText(super.Cut(labelAt, labelSize))}
	switch {
	case super.U32(incompatAt)&^ext3Incompat != 0 || super.U32(roCompatAt)&^ext3ROCompat != 0:
	case super.U32(compatAt)&hasJournal != 0:
		found.Variant = "ext3"
	default:
		found.Variant = "ext2"
	}
	return found
}

func describeLUKS(_ tree.Content, header decode.Buf) Filesystem {
	const versionAt, labelAt, labelSize, uuidAt, uuidSize = 6, 24, 48, 168, 40
	found := Filesystem{UUID: header.Text(uuidAt, uuidSize)}
	if header.BE16(versionAt) == 2 {
		found.Label = labelText(header.Cut(labelAt, labelSize))
	}
	return found
}

func describeF2FS(_ tree.Content, super decode.Buf) Filesystem {
	const uuidAt, labelAt, labelSize = 108, 124, 1024
	return Filesystem{UUID: uuidText(super.From(uuidAt)), Label: utf16Text(super.Cut(labelAt, labelSize))}
}

// describeISO gives as the UUID the time of the last change, or else that of the making.
func describeISO(_ tree.Content, descriptor decode.Buf) Filesystem {
	const labelAt, labelSize, createdAt, modifiedAt, digits = 40, 32, 813, 830, 16
	found := Filesystem{Label: labelText(descriptor.Cut(labelAt, labelSize))}
	for _, at := range []int{modifiedAt, createdAt} {
		d := descriptor.Text(at, digits)
		if len(d) == digits && strings.Trim(d, "0") != "" {
			found.UUID = strings.Join([]string{d[:4], d[4:6], d[6:8], d[8:10], d[10:12], d[12:14], d[14:]}, "-")
			break
		}
	}
	return found
}

// describeExFAT looks for the label in the first cluster of the root folder, where the tools put it.
func describeExFAT(c tree.Content, boot decode.Buf) Filesystem {
	const (
		heapAt, rootClusterAt, serialAt, sectorBitsAt, clusterBitsAt = 88, 96, 100, 108, 109

		firstCluster, entrySize, labelEntry, mostRead = 2, 32, 0x83, 64 << 10
	)
	found := Filesystem{UUID: fmt.Sprintf("%04X-%04X", boot.U16(serialAt+2), boot.U16(serialAt))}
	sectorSize := int64(1) << boot.U8(sectorBitsAt)
	clusterSize := sectorSize << boot.U8(clusterBitsAt)
	root := readUpTo(c, boot.U32(heapAt)*sectorSize+(boot.U32(rootClusterAt)-firstCluster)*clusterSize, min(clusterSize, mostRead))
	for entry := root; entry.U8(0) != 0; entry = entry.From(entrySize) {
		if entry.U8(0) == labelEntry {
			found.Label = utf16Text(entry.Cut(2, 2*entry.U8(1)))
			break
		}
	}
	return found
}

// describeNTFS looks for the label among the attributes of $Volume, which is a record of the master file table.
func describeNTFS(c tree.Content, boot decode.Buf) Filesystem {
	const (
		sectorSizeAt, clusterSectorsAt, tableAt, recordClustersAt, serialAt = 11, 13, 48, 64, 72

		volumeRecord, firstAttributeAt, mostRead = 3, 20, 4096

		lengthAt, valueSizeAt, valueOffsetAt, volumeName = 4, 16, 20, 0x60
	)
	// A count over 128 is the negative of a power of two. For a record, that is of bytes.
	clusterSize := int64(boot.U16(sectorSizeAt) * boot.U8(clusterSectorsAt))
	if count := boot.U8(clusterSectorsAt); count > 128 {
		clusterSize = int64(boot.U16(sectorSizeAt)) << (256 - count)
	}
	recordSize := clusterSize * int64(boot.U8(recordClustersAt))
	if count := boot.U8(recordClustersAt); count > 128 {
		recordSize = 1 << (256 - count)
	}

	found := Filesystem{UUID: fmt.Sprintf("%016X", uint64(boot.U64(serialAt)))}
	record := readUpTo(c, boot.U64(tableAt)*clusterSize+volumeRecord*recordSize, min(recordSize, mostRead))
	for a := record.From(record.U16(firstAttributeAt)); a.U32(lengthAt) > 0; a = a.From(int(a.U32(lengthAt))) {
		if a.U32(0) == volumeName {
			found.Label = utf16Text(a.Cut(a.U16(valueOffsetAt), int(a.U32(valueSizeAt))))
			break
		}
	}
	return found
}

// utf16Text returns little-endian text, as far as the first NUL.
func utf16Text(b decode.Buf) string {
	var units []uint16
	for ; b.U16(0) != 0; b = b.From(2) {
		units = append(units, uint16(b.U16(0)))
	}
	return string(utf16.Decode(units))
}
