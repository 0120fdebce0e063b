// Package partition plans and reads GPT and MBR partition tables.
package partition

import (
	"fmt"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/tree"
)

// Scheme is a kind of partition table.
type Scheme string

// The schemes.
const (
	GPT Scheme = "gpt"
	MBR Scheme = "mbr"
	// None is for a disk that is planned without a table. One that is read without a table has the empty scheme.
	None Scheme = "none"
)

// Alignment is what the start and size of every partition, and the size of the disk, are multiples of by default.
const Alignment = bytesize.MiB

// MaxLabel is the length of a GPT partition name in UTF-16 units.
const MaxLabel = 36

const mbrSignatureOffset = 440

// BootCodeSize is how much of an MBR is code for a BIOS to run. The table takes the rest.
const BootCodeSize = mbrSignatureOffset

// MaxHybrid is how many partitions a hybrid MBR can list beside the entry that protects the GPT.
const MaxHybrid = mbrSlots - 1

// Capacity returns how many slots a table of the scheme has. An MBR's logical partitions take one of them together.
func Capacity(s Scheme) int {
	if s == MBR {
		return mbrSlots
	}
	return gptEntries
}

// LastNumber returns the highest number that a partition can have.
func LastNumber(s Scheme) int {
	if s == GPT {
		return gptEntries
	}
	return lastLogical
}

// Margins returns the aligned space that a table keeps before the first partition and after the last.
func Margins(s Scheme) (head, tail int64) {
	if s == MBR {
		return Alignment, 0
	}
	return Alignment, Alignment
}

// Reserved returns the bytes at the start of a disk that Plan takes, in order. The MBR's boot code is not among them.
// There are two ranges if a GPT's array has been moved away from its header.
func (t Table) Reserved() []tree.Range {
	upTo := func(end int64) tree.Range {
		return tree.Range{Offset: mbrSignatureOffset, Length: end - mbrSignatureOffset}
	}
	switch {
	case t.Scheme == None:
		return nil
	case t.Scheme == MBR:
		return []tree.Range{upTo(SmallSector)}
	case t.arrayOffset() == t.headerEnd():
		return []tree.Range{upTo(t.headerEnd() + gptArraySize)}
	default:
		return []tree.Range{upTo(t.headerEnd()), {Offset: t.ArrayOffset, Length: gptArraySize}}
	}
}

// BackupSize returns how many bytes Plan keeps at the end of a disk.
func (t Table) BackupSize() int64 {
	if t.Scheme != GPT {
		return 0
	}
	return gptArraySize + t.SectorSize
}

func (t Table) headerEnd() int64 { return (gptPrimaryLBA + 1) * t.SectorSize }

func (t Table) arrayOffset() int64 { return max(t.ArrayOffset, t.headerEnd()) }

// A Table describes a disk.
type Table struct {
	Scheme     Scheme
	SectorSize int64
	// ID is the disk's GUID. MBR uses its first four bytes.
	ID uuid.UUID
	// Entries are the partitions that hold data, logical ones among them.
	Entries []Entry
	// Extended has the containers of an MBR's logical partitions. Plan takes at most one, which starts at the first's RecordOffset.
	Extended []Entry
	// ArrayOffset is where the entries of the primary GPT lie. For Plan, zero means right after the header.
	ArrayOffset int64
	// HybridID is the disk's id in the MBR that comes with a GPT.
	HybridID uint32
	// NoBackup has Plan leave out the GPT's backup. Its room stays free.
	NoBackup bool

	// The rest is set by Read.
	Damage  Damage
	Remarks []Remark

	// firstUsable and usableEnd are a GPT's bounds in bytes. usableEnd is 0 if the disk has been enlarged.
	firstUsable, usableEnd int64
	// structures are the sectors that the table was read from.
	structures []tree.Range
	// onlyInMBR are the partitions of a hybrid MBR that the GPT lacks.
	onlyInMBR []Entry
}

// An Entry is a partition. Offset and Size are in bytes.
type Entry struct {
	// Number is the slot in the table. For Plan, zero means the entry's place in the list.
	Number       int
	Type         Type
	ID           uuid.UUID // GPT only
	Label        string    // GPT only
	Bootable     bool
	Flags        Flags // GPT only
	Offset, Size int64
	// HybridType, unless zero, is the type with which the MBR of a GPT disk lists it too.
	HybridType byte
	// RecordOffset is where the boot record of a logical partition lies.
	RecordOffset int64
}

// DiskID returns a disk's id as blkid prints it, or "" if there is no table.
func DiskID(s Scheme, disk uuid.UUID) string {
	switch s {
	case None:
		return ""
	case MBR:
		return disk.String()[:8]
	default:
		return disk.String()
	}
}

// PartUUID returns what root=PARTUUID= calls a partition, or "" if there is no table. Numbers start at 1.
func PartUUID(s Scheme, disk, partition uuid.UUID, number int) string {
	switch s {
	case None:
		return ""
	case MBR:
		return fmt.Sprintf("%s-%02x", DiskID(s, disk), number)
	default:
		return partition.String()
	}
}
