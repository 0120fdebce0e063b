package builder

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// A placement decides where on a disk each partition lies, and how large the disk is.
type placement struct {
	// formUnit is what the disk's outputs want its size to be a multiple of, or zero.
	formUnit int64

	disk  *specs.Disk
	align int64
	// table has no entries. It gets its extended partition from place.
	table partition.Table
	blobs []blobPiece
	parts []*part
	// planContent plans a partition for its window, and sets its size if it has none.
	planContent func(*part) error
	// size is set by place.
	size int64
}

func newPlacement(d *specs.Disk, planContent func(*part) error) *placement {
	return &placement{disk: d, align: cmp.Or(d.Align, partition.Alignment), table: tableOf(d), planContent: planContent}
}

// tableOf returns a disk's table with no entries.
func tableOf(d *specs.Disk) partition.Table {
	return partition.Table{
		Scheme: d.Table, SectorSize: int64(d.SectorSize), ID: d.UUID, ArrayOffset: d.GPTArray, NoBackup: d.NoGPTBackup, HybridID: d.MBRID,
	}
}

// place plans each partition at its offset, and checks that all fits.
func (pl *placement) place() error {
	// A partition that takes the rest is first given the least that it needs.
	if err := pl.placeParts(); err != nil {
		return err
	}
	if pl.disk.Size == 0 {
		pl.size = bytesize.RoundUp(pl.lastClaim().End()+pl.table.BackupSize(), pl.align)
		pl.size = bytesize.RoundUp(pl.size, max(pl.formUnit, 1))
		return pl.check()
	}

	// A given size rounds down, so that the image still fits the medium that it was meant for.
	pl.size = roundDown(pl.disk.Size, pl.sizeUnit())
	if i := slices.IndexFunc(pl.parts, func(p *part) bool { return p.Rest }); i >= 0 {
		pl.giveRest(i)
		if err := pl.placeParts(); err != nil {
			return err
		}
	}
	return pl.check()
}

// sizeUnit returns what a given size of the disk is rounded by: the most that divides both the alignment and 1 MiB.
func (pl *placement) sizeUnit() int64 {
	unit := int64(bytesize.MiB)
	for pl.align%unit != 0 {
		unit /= 2
	}
	return unit
}

func roundDown(n, unit int64) int64 { return n - n%unit }

// placeParts puts each partition at its offset, or else after all the partitions before it. The first goes after all blobs.
func (pl *placement) placeParts() error {
	end := pl.tableEnd()
	for i, p := range pl.parts {
		var err error
		switch {
		case p.Offset != nil:
			err = pl.moveTo(p, *p.Offset)
		case i == 0:
			err = pl.moveAfter(p, max(end, pl.blobsEnd()))
		default:
			err = pl.moveAfter(p, end)
		}
		if err != nil {
			return blame(&p.Block, err)
		}
		end = max(end, p.span().End())
	}
	return nil
}

// tableEnd returns the end of what the table takes at the start of the disk.
func (pl *placement) tableEnd() (end int64) {
	for _, r := range pl.table.Reserved() {
		end = r.End()
	}
	return end
}

func (pl *placement) blobsEnd() (end int64) {
	for _, piece := range pl.blobs {
		end = max(end, piece.End())
	}
	return end
}

func (pl *placement) moveTo(p *part, offset int64) error {
	if p.offset != offset && p.kind.recordsOffset {
		p.content = nil
	}
	p.offset = offset
	return pl.planContent(p)
}

// moveAfter puts a partition at the first aligned offset from start on at which no blob is in its way.
func (pl *placement) moveAfter(p *part, start int64) error {
	for {
		room := pl.recordRoom(p)
		if err := pl.moveTo(p, bytesize.RoundUp(start+room, p.align)); err != nil {
			return err
		}
		needed := tree.Range{Offset: p.offset - room, Length: room + p.size}
		i := slices.IndexFunc(pl.blobs, func(piece blobPiece) bool { return overlap(piece.Range, needed) })
		if i < 0 {
			return nil
		}
		start = pl.blobs[i].End()
	}
}

func (pl *placement) isLogical(p *part) bool {
	return pl.table.Scheme == partition.MBR && p.Number >= partition.FirstLogical
}

// recordRoom returns how far ahead of a partition its boot record goes, if that place is free. It is zero unless it is logical.
func (pl *placement) recordRoom(p *part) int64 {
	if !pl.isLogical(p) {
		return 0
	}
	return min(p.align, pl.align)
}

// giveRest enlarges a partition. It pushes those that follow it up to the next thing with a place of its own, or the disk's end.
func (pl *placement) giveRest(index int) {
	rest := pl.parts[index]
	end := pl.size - pl.table.BackupSize()
	for _, piece := range pl.blobs {
		if piece.Offset > rest.offset {
			end = min(end, piece.Offset)
		}
	}
	var followers []*part
	for i, p := range pl.parts {
		switch {
		case i > index && p.Offset == nil:
			followers = append(followers, p)
		case p.offset > rest.offset:
			end = min(end, p.offset-pl.recordRoom(p))
		}
	}

	limit := end
	for _, p := range slices.Backward(followers) {
		isBeyondObstacle := p.offset >= limit && limit < pl.size-pl.table.BackupSize()
		if !isBeyondObstacle {
			end = roundDown(end-p.size, p.align) - pl.recordRoom(p)
		}
	}
	rest.size = max(rest.size, roundDown(end-rest.offset, rest.align))
	if rest.kind.fillsWindow {
		rest.content = nil
	}
}

// placeLogical gives the logical partitions their boot records, and the table the extended partition that holds them all.
// It returns them in the order of their numbers.
func (pl *placement) placeLogical() ([]*part, error) {
	logical := slices.DeleteFunc(slices.Clone(pl.parts), func(p *part) bool { return !pl.isLogical(p) })
	if len(logical) == 0 {
		return nil, nil
	}
	if pl.disk.Extended == nil {
		return nil, fmt.Errorf("partition %q is logical, and the disk has no extended partition", logical[0].Name)
	}
	slices.SortFunc(logical, func(a, b *part) int { return a.Number - b.Number })
	claims, sector := pl.claims(), pl.table.SectorSize
	for i, p := range logical {
		if i > 0 && p.offset < logical[i-1].offset {
			return nil, blame(&p.Block, fmt.Errorf("it has the number %d and lies ahead of partition %q, which has %d; "+
				"logical partitions must lie in the order of their numbers", p.Number, logical[i-1].Name, logical[i-1].Number))
		}
		// The record moves up to the partition if its usual place is taken.
		p.recordOffset = p.offset - pl.recordRoom(p)
		for _, c := range claims {
			if c.Offset < p.offset {
				p.recordOffset = max(p.recordOffset, bytesize.RoundUp(c.End(), sector))
			}
		}
		p.recordOffset = min(p.recordOffset, p.offset-sector)
	}

	start, end := logical[0].recordOffset, logical[len(logical)-1].span().End()
	kind := partition.Type{MBR: pl.disk.Extended.Type}
	pl.table.Extended = []partition.Entry{{Number: pl.disk.Extended.Number, Type: kind, Offset: start, Size: end - start}}
	return logical, nil
}
