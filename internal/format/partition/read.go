package partition

import (
	"errors"
	"fmt"

	"github.com/bootproof/bootproof/internal/tree"
)

// The sizes that a sector can have.
const (
	SmallSector = 512
	LargeSector = 4096
)

// ErrNoTable means that a disk has no partition table.
var ErrNoTable = errors.New("it has no partition table")

// Damage is something that is wrong with a GPT.
type Damage string

// The kinds of damage. With any but BackupMisplaced, firmware finds partitions and Linux finds none.
const (
	PrimaryDamaged  Damage = "the primary copy cannot be read, and Linux does not fall back on the backup"
	BackupMisplaced Damage = "there is no good backup in the last sector, as when an image has been enlarged; sgdisk -e mends that"

	noBootSignature Damage = "its protective MBR does not end in 55 AA, so Linux finds no partitions"
	forLargerDisk   Damage = "it is for a larger disk, as when an image has been cut short, so Linux finds no partitions"
	oddHeader       Damage = "its entries do not have 128 bytes each, or its usable sectors make no sense, so Linux finds no partitions"
	onlyHybridMBR   Damage = "only the other entries of its MBR can be read; firmware uses those, and Linux finds no partitions"
)

// A Remark is something about a table that its entries do not show, and that programs disagree on.
type Remark struct {
	Kind RemarkKind
	Text string
}

// RemarkKind is the code of a remark.
type RemarkKind string

// The kinds of remark.
const (
	UnusedGPT       RemarkKind = "unused-gpt"
	StaleBackup     RemarkKind = "stale-backup-gpt"
	HybridMismatch  RemarkKind = "hybrid-mbr"
	FirmwareIgnores RemarkKind = "firmware-ignores-partition"
	BrokenChain     RemarkKind = "broken-logical-partitions"
)

func (t *Table) remark(kind RemarkKind, format string, args ...any) {
	t.Remarks = append(t.Remarks, Remark{Kind: kind, Text: fmt.Sprintf(format, args...)})
}

// IsSoundGPT reports whether the table is a GPT that both firmware and Linux use.
func (t Table) IsSoundGPT() bool {
	return t.Scheme == GPT && (t.Damage == "" || t.Damage == BackupMisplaced)
}

// Read is [ReadWithSectorSize] for 512-byte sectors.
func Read(disk tree.Content) (Table, error) { return ReadWithSectorSize(disk, SmallSector) }

// ReadWithSectorSize returns the table that firmware and Linux use. Where only firmware finds one, it has Damage.
// Partitions may reach past the end of the disk. With ErrNoTable, the table may still have remarks.
//
// An MBR does not say how large its sectors are, so they are taken to have sectorSize. A GPT is found whichever size it is for.
func ReadWithSectorSize(disk tree.Content, sectorSize int64) (Table, error) {
	mbr := readBootRecord(disk, 0)
	gpt, hasGPT := findGPT(disk, sectorSize)
	if hasGPT && mbr.protectsGPT() {
		if !mbr.signed {
			gpt.Damage = noBootSignature
		}
		gpt.compareWithHybrid(mbr)
		return gpt, nil
	}

	t, err := readMBR(disk, mbr, sectorSize)
	if mbr.signed && mbr.protectsGPT() && err != nil {
		return Table{}, errors.New("both copies of its GPT are damaged")
	}
	if hasGPT {
		t.remark(UnusedGPT, "there is a GPT that no protective MBR entry announces, so firmware and Linux ignore it; "+
			"if it is left over, wipefs --all --force --types gpt removes it")
	}
	return t, err
}
