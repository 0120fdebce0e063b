package partition

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/diskfs/go-diskfs/backend"
	"github.com/diskfs/go-diskfs/partition/gpt"
	"github.com/diskfs/go-diskfs/partition/mbr"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/layout"
)

// Plan adds the table to disk. The caller sees to it that the entries lie on the disk, apart from each other and from the table.
func (t Table) Plan(disk *layout.Image) error {
	t.Entries = slices.Clone(t.Entries)
	for i, e := range t.Entries {
		if e.Number == 0 {
			t.Entries[i].Number = i + 1
		}
	}
	slices.SortFunc(t.Entries, func(a, b Entry) int { return a.Number - b.Number })

	switch t.Scheme {
	case None:
		return nil
	case MBR:
		return t.planMBR(disk)
	default:
		return t.planGPT(disk)
	}
}

func (t Table) planGPT(disk *layout.Image) error {
	primary, err := t.encodeGPT(disk.Size())
	if err != nil {
		return err
	}
	le.PutUint64(primary.header[firstUsableAt:], uint64((t.arrayOffset()+gptArraySize)/t.SectorSize))

	last, arrayLBA := lastLBA(disk, t.SectorSize), t.arrayOffset()/t.SectorSize
	var patches []Patch
	if t.NoBackup {
		// A header that names itself as its alternate keeps firmware from writing a backup.
		patches = primary.patches(gptPrimaryLBA, gptPrimaryLBA, arrayLBA)
	} else {
		backup := primary.patches(last, gptPrimaryLBA, last-gptArraySize/t.SectorSize)
		patches = slices.Concat(backup, primary.patches(gptPrimaryLBA, last, arrayLBA))
	}
	for _, p := range patches {
		disk.Put(p.Offset, p.Data)
	}
	return t.planProtectiveMBR(disk)
}

// encodeGPT returns the primary copy as the library makes it, which is always with the array right after the header.
func (t Table) encodeGPT(diskSize int64) (gptCopy, error) {
	table := gpt.Table{LogicalSectorSize: int(t.SectorSize), PhysicalSectorSize: int(t.SectorSize), GUID: t.ID.String()}
	for _, e := range t.Entries {
		table.Partitions = append(table.Partitions, &gpt.Partition{
			Index: e.Number, Type: gpt.Type(e.Type.GUID.String()), GUID: e.ID.String(), Name: e.Label,
			Start: uint64(e.Offset / t.SectorSize), Size: uint64(e.Size), Attributes: e.attributes(),
		})
	}
	scratch := layout.New(diskSize)
	if err := table.Write(recorder{disk: scratch}, diskSize); err != nil {
		return gptCopy{}, err
	}
	primary, ok := readGPTCopy(scratch, gptPrimaryLBA, t.SectorSize)
	if !ok {
		return gptCopy{}, errors.New("the disk is too small for a GPT")
	}
	return primary, nil
}

// planProtectiveMBR plans the MBR of a GPT disk. The library's own wraps around on disks of over 2³² sectors.
// A hybrid one has the protective entry last, as some boot ROMs look only at the first.
func (t Table) planProtectiveMBR(disk *layout.Image) error {
	var slots []*mbr.Partition
	for _, e := range t.Entries {
		if e.HybridType == 0 {
			continue
		}
		if e.span().End() > t.mbrLimit() {
			return fmt.Errorf("partition %q ends at %s, and the MBR that is to list it ends at %s",
				e.Label, bytesize.Format(e.span().End()), bytesize.Format(t.mbrLimit()))
		}
		e.Type.MBR = e.HybridType
		slots = append(slots, t.slot(e, 0))
	}
	if len(slots) > MaxHybrid {
		return fmt.Errorf("a hybrid MBR lists at most %d partitions", MaxHybrid)
	}

	protectedEnd := disk.Size()
	if len(slots) > 0 {
		protectedEnd = t.arrayOffset() + gptArraySize
	}
	protective := Entry{Type: Type{MBR: mbrProtective}, Offset: t.SectorSize, Size: min(protectedEnd, t.mbrLimit()) - t.SectorSize}
	if t.HybridID != 0 {
		disk.Put(mbrSignatureOffset, le.AppendUint32(nil, t.HybridID))
	}
	return planBootRecord(disk, 0, append(slots, t.slot(protective, 0)))
}

// mbrLimit returns the offset up to which an MBR can address sectors.
func (t Table) mbrLimit() int64 { return (math.MaxUint32 + 1) * t.SectorSize }

func (t Table) planMBR(disk *layout.Image) error {
	if disk.Size() > t.mbrLimit() {
		return fmt.Errorf(`the disk has %s and MBR ends at %s; use table = "gpt"`, bytesize.Format(disk.Size()), bytesize.Format(t.mbrLimit()))
	}
	slots := slices.Repeat([]*mbr.Partition{{}}, mbrSlots)
	var logical []Entry
	for _, e := range slices.Concat(t.Entries, t.Extended) {
		if e.Number >= FirstLogical {
			logical = append(logical, e)
		} else {
			slots[e.Number-1] = t.slot(e, 0)
		}
	}
	if err := t.planLogical(disk, logical); err != nil {
		return err
	}
	disk.Put(mbrSignatureOffset, le.AppendUint32(nil, binary.BigEndian.Uint32(t.ID[:])))
	return planBootRecord(disk, 0, slots)
}

// planLogical plans the chain of boot records that readLogical follows.
func (t Table) planLogical(disk *layout.Image, logical []Entry) error {
	if len(logical) > 0 && len(t.Extended) != 1 {
		return errors.New("logical partitions need one extended partition")
	}
	for i, e := range logical {
		slots := []*mbr.Partition{t.slot(e, e.RecordOffset)}
		if i+1 < len(logical) {
			next := logical[i+1]
			link := Entry{Type: Type{MBR: mbrExtended}, Offset: next.RecordOffset, Size: next.span().End() - next.RecordOffset}
			slots = append(slots, t.slot(link, t.Extended[0].Offset))
		}
		if err := planBootRecord(disk, e.RecordOffset, slots); err != nil {
			return err
		}
	}
	return nil
}

func planBootRecord(disk *layout.Image, offset int64, slots []*mbr.Partition) error {
	record := mbr.Table{Partitions: slots}
	return record.Write(recorder{disk: disk, base: offset}, disk.Size())
}

// slot returns an entry for a boot record. Its start counts from the offset base, but its CHS addresses from the start of the disk.
func (t Table) slot(e Entry, base int64) *mbr.Partition {
	p := &mbr.Partition{
		Bootable: e.Bootable,
		Type:     mbr.Type(e.Type.MBR),
		Start:    uint32((e.Offset - base) / t.SectorSize),
		Size:     uint32(e.Size / t.SectorSize),
	}
	p.StartCylinder, p.StartHead, p.StartSector = chs(e.Offset / t.SectorSize)
	p.EndCylinder, p.EndHead, p.EndSector = chs(e.span().End()/t.SectorSize - 1)
	return p
}

// chs packs a sector's address in the customary geometry, or the last address if it is out of reach.
func chs(lba int64) (cylinder, head, sector byte) {
	const cylinders, heads, sectors = 1024, 255, 63
	lba = min(lba, cylinders*heads*sectors-1)
	c := lba / (heads * sectors)
	return byte(c), byte(lba / sectors % heads), byte(lba%sectors+1) | byte(c>>8<<6)
}

// A recorder takes the library's writes into a plan, from the offset base on. Writing a table uses no other method.
type recorder struct {
	backend.File
	disk *layout.Image
	base int64
}

func (r recorder) WriteAt(p []byte, off int64) (int, error) {
	r.disk.Put(r.base+off, slices.Clone(p))
	return len(p), nil
}
