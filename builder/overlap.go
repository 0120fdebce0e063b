package builder

import (
	"errors"
	"fmt"
	"slices"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/iso9660"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// A claim is bytes of a disk that one thing takes.
type claim struct {
	tree.Range
	name string
	// owner is nil for the table.
	owner *specs.Block
	// advice is added to an error about the claim, unless it is "".
	advice string
}

func overlap(a, b tree.Range) bool { return max(a.Offset, b.Offset) < min(a.End(), b.End()) }

// claims returns what the table takes at the start of the disk, then the blobs, then the partitions.
func (pl *placement) claims() (all []claim) {
	for i, r := range pl.table.Reserved() {
		name := "the partition table"
		if i > 0 {
			name = "the GPT's array"
		}
		all = append(all, claim{Range: r, name: name})
	}
	for _, piece := range pl.blobs {
		all = append(all, claim{Range: piece.Range, name: fmt.Sprintf("blob %q", piece.blob.Name), owner: &piece.blob.Block})
	}
	for _, p := range pl.parts {
		c := claim{Range: p.span(), name: fmt.Sprintf("partition %q", p.Name), owner: &p.Block}
		if given := max(p.Size, p.content.Size()); given < p.size && p.size-given < p.align && !p.Rest {
			c.advice = fmt.Sprintf("the size of %s is rounded up to its align, %s", c.name, bytesize.Format(p.align))
		}
		all = append(all, c)
	}
	return all
}

// lastClaim returns the claim that reaches furthest.
func (pl *placement) lastClaim() (last claim) {
	for _, c := range pl.claims() {
		if c.End() >= last.End() {
			last = c
		}
	}
	return last
}

// check refuses a layout in which two things share bytes, or that does not fit its disk or its table.
func (pl *placement) check() error {
	claims := pl.claims()
	for i, c := range claims {
		if err := pl.checkApart(c, "its bytes", claims[:i]); err != nil {
			return err
		}
	}
	if err := pl.checkSize(); err != nil {
		return err
	}
	for _, p := range pl.parts {
		if pl.table.Scheme == partition.GPT && p.offset < pl.tableEnd() {
			return blame(&p.Block, fmt.Errorf("it starts at byte %d, ahead of the GPT's array, which ends at %d; only a blob can lie there",
				p.offset, pl.tableEnd()-1))
		}
	}
	return pl.checkLogical(claims)
}

// checkApart refuses a claim that overlaps one of some others. The error starts with subject.
func (pl *placement) checkApart(c claim, subject string, others []claim) error {
	i := slices.IndexFunc(others, func(other claim) bool { return overlap(c.Range, other.Range) })
	if i < 0 {
		return nil
	}
	other := others[i]
	message := fmt.Sprintf("%s %d to %d overlap %s, at %d to %d", subject, c.Offset, c.End()-1, other.name, other.Offset, other.End()-1)
	switch {
	case other.owner == nil && c.owner.Type == "blob":
		message += "; " + pl.adviseOnTable(c.Range, other.Range)
	case other.Offset < c.Offset && other.advice != "":
		message += "; " + other.advice
	case c.Offset < other.Offset && c.advice != "":
		message += "; " + c.advice
	}
	return blame(c.owner, errors.New(message))
}

// adviseOnTable says how a blob and the table can both have their way.
func (pl *placement) adviseOnTable(blob, table tree.Range) string {
	const holes = "if the blob leaves room for that, give it holes"
	headerEnd := 2 * pl.table.SectorSize
	if pl.table.Scheme == partition.GPT && max(blob.Offset, table.Offset) >= headerEnd {
		return "move the GPT's array with gpt_array, or, " + holes
	}
	return holes
}

func (pl *placement) checkSize() error {
	last := pl.lastClaim()
	needed := bytesize.RoundUp(last.End()+pl.table.BackupSize(), pl.sizeUnit())
	switch {
	case pl.size == 0 && needed == 0:
		return errors.New("it has no content, so it needs a size")
	case needed <= pl.size:
		return nil
	}
	message := fmt.Sprintf("the partitions and their table need %s, size is %s: %d bytes short; %s ends at byte %d",
		bytesize.Format(needed), bytesize.Format(pl.disk.Size), needed-pl.disk.Size, last.name, last.End()-1)
	if pl.table.Scheme == partition.GPT {
		message += fmt.Sprintf(", and the GPT's backup takes the last %d", pl.table.BackupSize())
	}
	if pl.blobsPushFirstPartition() {
		first := pl.parts[0]
		message += fmt.Sprintf("; partition %q starts after the last blob, at byte %d, unless it has an offset", first.Name, first.offset)
	}
	return errors.New(message)
}

// blobsPushFirstPartition reports whether the first partition would start earlier if there were no blobs.
func (pl *placement) blobsPushFirstPartition() bool {
	if len(pl.parts) == 0 || pl.parts[0].Offset != nil {
		return false
	}
	return pl.blobsEnd() > bytesize.RoundUp(pl.tableEnd(), pl.parts[0].align)
}

// checkLogical places the boot records and the extended partition, and refuses what is in their way.
func (pl *placement) checkLogical(claims []claim) error {
	logical, err := pl.placeLogical()
	if err != nil || logical == nil {
		return err
	}
	for _, p := range logical {
		record := claim{Range: tree.Range{Offset: p.recordOffset, Length: pl.table.SectorSize}, owner: &p.Block}
		if err := pl.checkApart(record, "it is logical, so it needs a boot record ahead of it, whose bytes", claims); err != nil {
			return err
		}
	}

	extended := claim{
		Range: tree.Range{Offset: pl.table.Extended[0].Offset, Length: pl.table.Extended[0].Size},
		name:  fmt.Sprintf("the extended partition that holds %q to %q", logical[0].Name, logical[len(logical)-1].Name),
		owner: &pl.disk.Block,
	}
	for _, p := range pl.parts {
		if pl.isLogical(p) {
			continue
		}
		if err := pl.checkApart(claim{Range: p.span(), owner: &p.Block}, "its bytes", []claim{extended}); err != nil {
			return err
		}
	}
	return nil
}

// checkFitsISO refuses a layout that an ISO 9660 volume around the disk would damage, or could not point to.
func checkFitsISO(d *specs.Disk, partitions []manifest.Partition) error {
	const cdSector = 2048
	room := iso9660.Room
	for _, r := range tableOf(d).Reserved() {
		if overlap(room, r) {
			return fmt.Errorf("an ISO image needs the bytes from %s to %s, where gpt_array puts the GPT's array",
				bytesize.Format(room.Offset), bytesize.Format(room.End()))
		}
	}
	for _, p := range partitions {
		if overlap(room, tree.Range{Offset: p.Offset, Length: p.Size}) {
			return fmt.Errorf("an ISO image needs the bytes from %s to %s, where partition %q lies",
				bytesize.Format(room.Offset), bytesize.Format(room.End()), p.Name)
		}
		if p.Offset%cdSector != 0 {
			return fmt.Errorf("an ISO image has sectors of %d bytes, and partition %q starts within one, at byte %d", cdSector, p.Name, p.Offset)
		}
	}
	return nil
}
