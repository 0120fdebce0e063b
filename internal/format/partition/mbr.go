package partition

import (
	"encoding/binary"
	"slices"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

const (
	mbrSlots        = 4
	mbrSlotsAt      = 446
	mbrSlotSize     = 16
	bootSignatureAt = 510
	bootSignature   = 0xAA55
	mbrActive       = 0x80

	// The offsets in a slot, which starts with its boot flag.
	slotTypeAt    = 4
	slotStartAt   = 8
	slotSectorsAt = 12
)

// DefaultExtended is the MBR code of an extended partition that is addressed by sector numbers.
const DefaultExtended = mbrExtendedLBA

// The types that hold no data themselves.
const (
	mbrExtended      = 0x05
	mbrExtendedLBA   = 0x0F
	mbrExtendedLinux = 0x85
	mbrProtective    = 0xEE
)

// FirstLogical is the number of an MBR's first logical partition.
const FirstLogical = 5

// Linux's last number for a partition, and how many boot records in a row it follows that have none.
const (
	lastLogical     = 255
	maxEmptyRecords = 100
)

// A bootRecord is the MBR, or one in the chain of an extended partition.
type bootRecord struct {
	signed bool
	diskID uint32
	slots  [mbrSlots]mbrSlot
}

type mbrSlot struct {
	flag, kind     byte
	start, sectors int64
}

// readBootRecord returns an empty record for an offset that is not on the disk.
func readBootRecord(disk tree.Content, offset int64) bootRecord {
	sector := decode.NewSource(disk).At(offset, SmallSector)
	r := bootRecord{signed: sector.U16(bootSignatureAt) == bootSignature, diskID: uint32(sector.U32(mbrSignatureOffset))}
	for i := range r.slots {
		raw := sector.From(mbrSlotsAt + i*mbrSlotSize)
		r.slots[i] = mbrSlot{
			flag:    byte(raw.U8(0)),
			kind:    byte(raw.U8(slotTypeAt)),
			start:   raw.U32(slotStartAt),
			sectors: raw.U32(slotSectorsAt),
		}
	}
	return r
}

// IsBootSector reports whether c is one sector that ends in the signature which a BIOS looks for.
func IsBootSector(c tree.Content) bool { return c.Size() == SmallSector && readBootRecord(c, 0).signed }

// protectsGPT reports whether the record has the entry without which neither firmware nor Linux looks for a GPT.
func (r bootRecord) protectsGPT() bool {
	return slices.ContainsFunc(r.slots[:], func(s mbrSlot) bool { return s.kind == mbrProtective && s.start == gptPrimaryLBA })
}

// isTable tells a table from the code of a filesystem's boot sector, by Linux's rule.
func (r bootRecord) isTable() bool {
	return r.signed && !slices.ContainsFunc(r.slots[:], func(s mbrSlot) bool { return s.flag != 0 && s.flag != mbrActive })
}

func (s mbrSlot) isExtended() bool { return s.sectors > 0 && IsExtended(s.kind) }

// IsExtended reports whether an MBR code is that of a container of logical partitions.
func IsExtended(code byte) bool {
	return code == mbrExtended || code == mbrExtendedLBA || code == mbrExtendedLinux
}

// entry returns the partition in a slot whose start counts from the offset base.
func (s mbrSlot) entry(number int, base, sectorSize int64) Entry {
	kind, _ := lookupType(Type{MBR: s.kind}.In(MBR), "")
	return Entry{
		Number:   number,
		Type:     kind,
		Bootable: s.flag == mbrActive,
		Offset:   base + s.start*sectorSize,
		Size:     s.sectors * sectorSize,
	}
}

// readMBR returns the primary and the logical partitions. As in Linux, a slot is in use if it has a size, whatever its type.
func readMBR(disk tree.Content, mbr bootRecord, sectorSize int64) (Table, error) {
	if !mbr.isTable() {
		return Table{}, ErrNoTable
	}
	t := Table{Scheme: MBR, SectorSize: sectorSize, structures: []tree.Range{{Length: sectorSize}}}
	binary.BigEndian.PutUint32(t.ID[:], mbr.diskID)
	for i, slot := range mbr.slots {
		switch {
		case slot.kind == mbrProtective:
			t.Damage = onlyHybridMBR
		case slot.isExtended():
			t.Extended = append(t.Extended, slot.entry(i+1, 0, sectorSize))
		case slot.sectors > 0:
			t.Entries = append(t.Entries, slot.entry(i+1, 0, sectorSize))
		}
	}
	if t.Entries == nil && t.Extended == nil {
		return Table{}, ErrNoTable
	}
	t.compareWithFirmware(disk.Size())
	for _, extended := range t.Extended {
		t.readLogical(disk, extended)
	}
	return t, nil
}

// compareWithFirmware notes where UEFI firmware is stricter than Linux about the four slots of an MBR.
func (t *Table) compareWithFirmware(diskSize int64) {
	var typed []Entry
	for _, e := range slices.Concat(t.Entries, t.Extended) {
		if e.Type.MBR == 0 {
			t.remark(FirmwareIgnores, "partition %d has type 0, so firmware ignores it", e.Number)
			continue
		}
		if e.span().End() > diskSize {
			t.remark(FirmwareIgnores, "partition %d reaches past the end of the disk, so UEFI firmware ignores the whole MBR", e.Number)
		}
		for _, other := range typed {
			if overlap(e.span(), other.span()) {
				t.remark(FirmwareIgnores, "partitions %d and %d overlap, so UEFI firmware ignores the whole MBR", other.Number, e.Number)
			}
		}
		typed = append(typed, e)
	}
}

// readLogical follows the chain of boot records in an extended partition.
// A partition's start counts from its own record, and that of the next record from the extended partition.
func (t *Table) readLogical(disk tree.Content, extended Entry) {
	link, visited := extended, map[int64]bool{}
	for emptyRecords := 0; emptyRecords < maxEmptyRecords && t.nextLogical() <= lastLogical; emptyRecords++ {
		if visited[link.Offset] {
			t.remark(BrokenChain, "the logical partitions in partition %d form a loop, so Linux lists them over and over", extended.Number)
			return
		}
		visited[link.Offset] = true

		record := readBootRecord(disk, link.Offset)
		if !record.signed {
			if link != extended {
				t.remark(BrokenChain, "the logical partitions in partition %d break off at byte %d", extended.Number, link.Offset)
			}
			return
		}
		t.structures = append(t.structures, tree.Range{Offset: link.Offset, Length: t.SectorSize})

		for i, slot := range record.slots {
			e := slot.entry(t.nextLogical(), link.Offset, t.SectorSize)
			e.RecordOffset = link.Offset
			// The last two slots may hold garbage, so they count only if they make sense.
			isPlausible := i < 2 || contains(link.span(), e.span()) && contains(extended.span(), e.span())
			if slot.sectors > 0 && !slot.isExtended() && isPlausible && e.Number <= lastLogical {
				t.Entries = append(t.Entries, e)
				emptyRecords = -1
			}
		}
		next := slices.IndexFunc(record.slots[:], mbrSlot.isExtended)
		if next < 0 {
			return
		}
		link = record.slots[next].entry(0, extended.Offset, t.SectorSize)
	}
}

func (t Table) nextLogical() int {
	if len(t.Entries) == 0 {
		return FirstLogical
	}
	return max(FirstLogical, t.Entries[len(t.Entries)-1].Number+1)
}
