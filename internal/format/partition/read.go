package partition

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"slices"

	"github.com/google/uuid"
	"golang.org/x/text/encoding/unicode"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// ErrNoTable means that a disk has no partition table.
var ErrNoTable = errors.New("it has no partition table")

const gptMagic = "EFI PART"

// Damage is something that is wrong with a GPT.
type Damage string

// The kinds of damage.
const (
	PrimaryDamaged  Damage = "the primary copy cannot be read, and Linux does not fall back on the backup"
	BackupMisplaced Damage = "there is no good backup in the last sector, as when an image has been enlarged; sgdisk -e mends that"
)

// Read returns a disk's table. Like firmware, it turns to GPT's backup if the primary is damaged.
// Partitions may reach past the end of the disk.
func Read(disk tree.Content) (Table, error) {
	for _, sectorSize := range []int64{512, 4096} {
		primary, hasPrimary := readGPT(decode.NewSource(disk), sectorSize, sectorSize)
		backup, hasBackup := readGPT(decode.NewSource(disk), disk.Size()/sectorSize*sectorSize-sectorSize, sectorSize)
		if !hasBackup {
			primary.Damage = BackupMisplaced
		}
		if backup.Damage = PrimaryDamaged; hasPrimary {
			return primary, nil
		} else if hasBackup {
			return backup, nil
		}
	}
	return readMBR(decode.NewSource(disk))
}

func readGPT(s *decode.Source, at, sectorSize int64) (Table, bool) {
	const headerSize, maxArray = 92, 1 << 20
	h := s.At(at, 512)
	if h.Text(0, 8) != gptMagic || h.U32(12) < headerSize || h.U64(24) != at/sectorSize {
		return Table{}, false
	}
	sum, entrySize := h.U32(16), h.U32(84)
	clear(h.Cut(16, 4))
	array := s.At(h.U64(72)*sectorSize, min(h.U32(80)*min(entrySize, maxArray), maxArray))
	if int64(crc32.ChecksumIEEE(h.Cut(0, int(h.U32(12))))) != sum || int64(crc32.ChecksumIEEE(array)) != h.U32(88) || entrySize < 128 {
		return Table{}, false
	}
	t, number := Table{Scheme: GPT, SectorSize: sectorSize, ID: GUID(h.Cut(56, 16)), firstUsable: h.U64(40) * sectorSize}, 0
	for e := range slices.Chunk(array, int(entrySize)) {
		if number++; tree.IsZero(e.Cut(0, 16)) {
			continue
		}
		kind, _ := lookupType(GUID(e).String(), "")
		label, _ := unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder().Bytes(e.Cut(56, 2*MaxLabel)) // it replaces what is wrong
		t.Entries = append(t.Entries, Entry{
			Number: number, Type: kind, ID: GUID(e.From(16)), Label: decode.Buf(label).Text(0, len(label)),
			Offset: e.U64(32) * sectorSize, Size: (e.U64(40) - e.U64(32) + 1) * sectorSize,
			Flags: Flags(e.U64(48) &^ legacyBIOSBootable), Bootable: e.U64(48)&legacyBIOSBootable != 0,
		})
	}
	return t, true
}

// GUID converts the first 16 bytes of b, whose first three fields are little-endian. It is its own inverse.
func GUID(b []byte) (id uuid.UUID) {
	copy(id[:], b)
	slices.Reverse(id[:4])
	slices.Reverse(id[4:6])
	slices.Reverse(id[6:8])
	return id
}

// readMBR takes sectors to have 512 bytes, which the table does not say. It reads the four primary partitions.
func readMBR(s *decode.Source) (Table, error) {
	const entries, entrySize, protective = 446, 16, 0xEE
	sector := s.At(0, 512)
	t := Table{Scheme: MBR, SectorSize: 512}
	binary.BigEndian.PutUint32(t.ID[:], uint32(sector.U32(mbrSignatureOffset)))
	for i := range Capacity(MBR) {
		switch e := sector.From(entries + i*entrySize); {
		case sector.U16(510) != 0xAA55 || e.U8(0)&0x7F != 0:
			return t, ErrNoTable
		case e.U8(4) == protective:
			return t, errors.New("both copies of its GPT are damaged")
		case e.U8(4) != 0:
			kind := Type{MBR: byte(e.U8(4))}
			kind, _ = lookupType(kind.In(MBR), "")
			t.Entries = append(t.Entries, Entry{Number: i + 1, Type: kind, Bootable: e.U8(0) != 0, Offset: e.U32(8) * 512, Size: e.U32(12) * 512})
		}
	}
	if t.Entries == nil {
		return t, ErrNoTable
	}
	return t, nil
}
