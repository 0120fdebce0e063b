package partition

import (
	"bytes"
	"hash/crc32"
	"slices"

	"github.com/google/uuid"
	"golang.org/x/text/encoding/unicode"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

const (
	gptMagic      = "EFI PART"
	gptPrimaryLBA = 1
	gptHeaderSize = 92
	gptEntrySize  = 128
	gptEntries    = 128 // in the tables that Plan writes
	gptArraySize  = gptEntries * gptEntrySize
	gptMaxArray   = 4 << 20
)

// The offsets of the fields of a GPT header, from section 5.3.2 of the UEFI specification.
const (
	headerSizeAt   = 12
	headerCRCAt    = 16
	myLBAAt        = 24
	alternateLBAAt = 32
	firstUsableAt  = 40
	lastUsableAt   = 48
	diskGUIDAt     = 56
	arrayLBAAt     = 72
	entryCountAt   = 80
	entrySizeAt    = 84
	arrayCRCAt     = 88
)

// The offsets of the fields of a GPT entry, which starts with its type.
const (
	guidSize     = 16
	entryGUIDAt  = 16
	startLBAAt   = 32
	endLBAAt     = 40
	attributesAt = 48
	labelAt      = 56
)

// A gptCopy is a header and its array of entries, whose checksums are right.
type gptCopy struct {
	header, array decode.Buf
	sectorSize    int64
}

func lastLBA(disk tree.Content, sectorSize int64) int64 { return disk.Size()/sectorSize - 1 }

// findGPT returns the primary table, or else the backup, as firmware does. It tries the likely sector size first.
func findGPT(disk tree.Content, likelySectorSize int64) (Table, bool) {
	sectorSizes := []int64{likelySectorSize, SmallSector, LargeSector}
	for _, sectorSize := range sectorSizes {
		if primary, ok := readGPTCopy(disk, gptPrimaryLBA, sectorSize); ok {
			return primary.asPrimary(disk), true
		}
	}
	for _, sectorSize := range sectorSizes {
		if backup, ok := readGPTCopy(disk, lastLBA(disk, sectorSize), sectorSize); ok {
			t := backup.table()
			t.Damage = PrimaryDamaged
			return t, true
		}
	}
	return Table{}, false
}

func readGPTCopy(disk tree.Content, lba, sectorSize int64) (gptCopy, bool) {
	s := decode.NewSource(disk)
	header := s.At(lba*sectorSize, sectorSize)
	if header.Text(0, len(gptMagic)) != gptMagic || header.U64(myLBAAt) != lba {
		return gptCopy{}, false
	}
	size := header.U32(headerSizeAt)
	if size < gptHeaderSize || size > sectorSize || int64(headerCRC(header)) != header.U32(headerCRCAt) {
		return gptCopy{}, false
	}
	count, entrySize := header.U32(entryCountAt), header.U32(entrySizeAt)
	if entrySize < gptEntrySize || count > gptMaxArray/entrySize {
		return gptCopy{}, false
	}
	array := s.At(header.U64(arrayLBAAt)*sectorSize, count*entrySize)
	if s.Err != nil || int64(crc32.ChecksumIEEE(array)) != header.U32(arrayCRCAt) {
		return gptCopy{}, false
	}
	return gptCopy{header: header, array: array, sectorSize: sectorSize}, true
}

// headerCRC returns the checksum of a header, in which the checksum's own field counts as zero.
func headerCRC(header decode.Buf) uint32 {
	summed := slices.Clone(header.Cut(0, int(header.U32(headerSizeAt))))
	clear(summed.Cut(headerCRCAt, crc32.Size))
	return crc32.ChecksumIEEE(summed)
}

// asPrimary returns the table of the primary copy, and compares it with the backup and with what Linux requires.
func (c gptCopy) asPrimary(disk tree.Content) Table {
	t, last := c.table(), lastLBA(disk, c.sectorSize)
	t.ArrayOffset = c.header.U64(arrayLBAAt) * c.sectorSize

	// A header in the last sector is left from another table unless the primary points to it.
	backup, hasBackup := readGPTCopy(disk, last, c.sectorSize)
	if c.header.U64(alternateLBAAt) != last {
		hasBackup = false
	} else {
		t.usableEnd = (c.header.U64(lastUsableAt) + 1) * c.sectorSize
	}
	if hasBackup && (backup.diskID() != c.diskID() || !bytes.Equal(backup.array, c.array)) {
		t.remark(StaleBackup, "the backup GPT differs from the primary, which firmware and Linux use; sgdisk -e writes it anew")
	}

	firstUsable, lastUsable := uint64(c.header.U64(firstUsableAt)), uint64(c.header.U64(lastUsableAt))
	// A partition that is cut short shows the same fault, and says more.
	losesPartition := slices.ContainsFunc(t.Entries, func(e Entry) bool { return e.span().End() > disk.Size() })
	switch {
	case lastUsable > uint64(last) && !losesPartition:
		t.Damage = forLargerDisk
	case firstUsable > lastUsable || c.header.U32(entrySizeAt) != gptEntrySize || len(c.array) == 0:
		t.Damage = oddHeader
	case !hasBackup:
		t.Damage = BackupMisplaced
	}
	return t
}

func (c gptCopy) diskID() uuid.UUID { return GUID(c.header.From(diskGUIDAt)) }

func (c gptCopy) table() Table {
	t := Table{Scheme: GPT, SectorSize: c.sectorSize, ID: c.diskID(), firstUsable: c.header.U64(firstUsableAt) * c.sectorSize}
	t.structures = []tree.Range{
		{Length: (gptPrimaryLBA + 1) * c.sectorSize},
		{Offset: c.header.U64(arrayLBAAt) * c.sectorSize, Length: int64(len(c.array))},
	}
	number := 0
	for raw := range slices.Chunk(c.array, int(c.header.U32(entrySizeAt))) {
		number++
		if tree.IsZero(raw.Cut(0, guidSize)) {
			continue
		}
		t.Entries = append(t.Entries, c.entry(number, raw))
		if raw.U64(startLBAAt) < c.header.U64(firstUsableAt) || raw.U64(endLBAAt) > c.header.U64(lastUsableAt) {
			t.remark(FirmwareIgnores, "partition %d lies outside the GPT's usable sectors, so firmware ignores it", number)
		}
	}
	return t
}

func (c gptCopy) entry(number int, raw decode.Buf) Entry {
	kind, _ := lookupType(GUID(raw).String(), "")
	decoder := unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder()
	label, _ := decoder.Bytes(raw.Cut(labelAt, 2*MaxLabel)) // it replaces what is wrong
	attributes := raw.U64(attributesAt)
	return Entry{
		Number:   number,
		Type:     kind,
		ID:       GUID(raw.From(entryGUIDAt)),
		Label:    decode.Buf(label).Text(0, len(label)),
		Offset:   raw.U64(startLBAAt) * c.sectorSize,
		Size:     (raw.U64(endLBAAt) - raw.U64(startLBAAt) + 1) * c.sectorSize,
		Flags:    Flags(attributes &^ legacyBIOSBootable),
		Bootable: attributes&legacyBIOSBootable != 0,
	}
}

// compareWithHybrid gives the entries their types in a hybrid MBR, and notes the partitions of that which the GPT lacks.
// Systems that know no GPT may have data there.
func (t *Table) compareWithHybrid(mbr bootRecord) {
	t.HybridID = mbr.diskID
	for i, slot := range mbr.slots {
		if slot.kind == 0 || slot.kind == mbrProtective || slot.sectors == 0 {
			continue
		}
		e := slot.entry(i+1, 0, t.SectorSize)
		same := slices.IndexFunc(t.Entries, func(other Entry) bool { return other.span() == e.span() })
		if same >= 0 {
			t.Entries[same].HybridType = slot.kind
			continue
		}
		t.onlyInMBR = append(t.onlyInMBR, e)
		t.remark(HybridMismatch, "partition %d of the hybrid MBR is not in the GPT, so UEFI and Linux do not see it", e.Number)
	}
}

// GUID converts the first 16 bytes of b, whose first three fields are little-endian. It is its own inverse.
func GUID(b []byte) (id uuid.UUID) {
	copy(id[:], b)
	slices.Reverse(id[:4])
	slices.Reverse(id[4:6])
	slices.Reverse(id[6:8])
	return id
}
