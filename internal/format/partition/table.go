// Package partition plans and reads GPT and MBR partition tables.
package partition

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/diskfs/go-diskfs/backend"
	"github.com/diskfs/go-diskfs/partition/gpt"
	"github.com/diskfs/go-diskfs/partition/mbr"
	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
)

// Scheme is a kind of partition table.
type Scheme string

// The schemes.
const (
	GPT Scheme = "gpt"
	MBR Scheme = "mbr"
)

// Alignment is what the start and size of every partition, and the size of the disk, are multiples of.
const Alignment = bytesize.MiB

// MaxLabel is the length of a GPT partition name in UTF-16 units.
const MaxLabel = 36

const mbrSignatureOffset = 440

// Capacity returns how many partitions a table of the scheme holds.
func Capacity(s Scheme) int {
	if s == MBR {
		return 4
	}
	return 128
}

// Margins returns the aligned space that a table keeps before the first partition and after the last.
func Margins(s Scheme) (head, tail int64) {
	if s == MBR {
		return Alignment, 0
	}
	return Alignment, Alignment
}

// Reserved returns the bytes at the start of a disk that the table takes. The MBR's boot code is not among them.
func Reserved(s Scheme, sectorSize int64) tree.Range {
	const arraySize = 16 << 10
	if s == MBR {
		return tree.Range{Offset: mbrSignatureOffset, Length: 512 - mbrSignatureOffset}
	}
	return tree.Range{Offset: mbrSignatureOffset, Length: 2*sectorSize + arraySize - mbrSignatureOffset}
}

// A Table describes a disk.
type Table struct {
	Scheme     Scheme
	SectorSize int64
	// ID is the disk's GUID. MBR uses its first four bytes.
	ID uuid.UUID
	// Entries are the partitions that hold data, logical ones among them.
	Entries []Entry

	// The rest is set by Read. Extended has the containers of an MBR's logical partitions.
	Extended []Entry
	Damage   Damage
	Remarks  []Remark

	// firstUsable and usableEnd are a GPT's bounds in bytes. usableEnd is 0 if the disk has been enlarged.
	firstUsable, usableEnd int64
	// structures are the sectors that the table was read from.
	structures []tree.Range
	// onlyInMBR are the partitions of a hybrid MBR that the GPT lacks.
	onlyInMBR []Entry
}

// An Entry is a partition. Offset and Size are in bytes.
type Entry struct {
	// Number is set by Read. Plan numbers the entries in order.
	Number       int
	Type         Type
	ID           uuid.UUID // GPT only
	Label        string    // GPT only
	Bootable     bool
	Flags        Flags // GPT only
	Offset, Size int64
}

// DiskID returns a disk's id as blkid prints it.
func DiskID(s Scheme, disk uuid.UUID) string {
	if s == MBR {
		return disk.String()[:8]
	}
	return disk.String()
}

// PartUUID returns what root=PARTUUID= calls a partition. Numbers start at 1.
func PartUUID(s Scheme, disk, partition uuid.UUID, number int) string {
	if s == MBR {
		return fmt.Sprintf("%s-%02x", DiskID(s, disk), number)
	}
	return partition.String()
}

// Plan adds the table to disk.
func (t Table) Plan(disk *layout.Image) error {
	if t.Scheme == MBR {
		return t.planMBR(disk)
	}
	table := gpt.Table{LogicalSectorSize: int(t.SectorSize), PhysicalSectorSize: int(t.SectorSize), GUID: t.ID.String()}
	for i, e := range t.Entries {
		p := &gpt.Partition{
			Index: i + 1, Type: gpt.Type(e.Type.GUID.String()), GUID: e.ID.String(), Name: e.Label,
			Start: uint64(e.Offset / t.SectorSize), Size: uint64(e.Size), Attributes: uint64(e.Flags),
		}
		if e.Bootable {
			p.Attributes |= legacyBIOSBootable
		}
		table.Partitions = append(table.Partitions, p)
	}
	if err := table.Write(recorder{disk: disk}, disk.Size()); err != nil {
		return err
	}
	// The library's own protective MBR wraps around on disks of over 2³² sectors.
	protective := mbrEntry(byte(mbr.GPTProtective), 1, min(disk.Size()/t.SectorSize-1, math.MaxUint32))
	return (&mbr.Table{Partitions: []*mbr.Partition{protective}}).Write(recorder{disk: disk}, disk.Size())
}

func (t Table) planMBR(disk *layout.Image) error {
	if limit := (math.MaxUint32 + 1) * t.SectorSize; disk.Size() > limit {
		return fmt.Errorf(`the disk has %s and MBR ends at %s; use table = "gpt"`, bytesize.Format(disk.Size()), bytesize.Format(limit))
	}
	var table mbr.Table
	for _, e := range t.Entries {
		p := mbrEntry(e.Type.MBR, e.Offset/t.SectorSize, e.Size/t.SectorSize)
		p.Bootable = e.Bootable
		table.Partitions = append(table.Partitions, p)
	}
	disk.Put(mbrSignatureOffset, binary.LittleEndian.AppendUint32(nil, binary.BigEndian.Uint32(t.ID[:])))
	return table.Write(recorder{disk: disk}, disk.Size())
}

func mbrEntry(kind byte, start, sectors int64) *mbr.Partition {
	p := &mbr.Partition{Type: mbr.Type(kind), Start: uint32(start), Size: uint32(sectors)}
	p.StartCylinder, p.StartHead, p.StartSector = chs(start)
	p.EndCylinder, p.EndHead, p.EndSector = chs(start + sectors - 1)
	return p
}

// chs packs a sector's address in the customary geometry, or the last address if it is out of reach.
func chs(lba int64) (cylinder, head, sector byte) {
	const cylinders, heads, sectors = 1024, 255, 63
	lba = min(lba, cylinders*heads*sectors-1)
	c := lba / (heads * sectors)
	return byte(c), byte(lba / sectors % heads), byte(lba%sectors+1) | byte(c>>8<<6)
}

// A recorder takes the library's writes into a plan. Writing a table uses no other method.
type recorder struct {
	backend.File
	disk *layout.Image
}

func (r recorder) WriteAt(p []byte, off int64) (int, error) {
	r.disk.Put(off, slices.Clone(p))
	return len(p), nil
}
