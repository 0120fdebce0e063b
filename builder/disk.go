package builder

import (
	"cmp"
	"context"
	"fmt"
	"os"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// A part is a partition on its way to the disk.
type part struct {
	*specs.Partition
	window
	tree *tree.Tree // if it has a Volume

	content    *layout.Image
	filesystem *manifest.Filesystem
}

func (b *build) writeDisk(ctx context.Context, f *os.File, d *specs.Disk, record *manifest.Artifact) error {
	parts, err := b.fillParts(ctx, d, record)
	if err != nil {
		return err
	}
	size, err := b.placeParts(ctx, d, parts)
	if err != nil {
		return err
	}

	disk := layout.New(size)
	table := partition.Table{Scheme: d.Table, SectorSize: int64(d.SectorSize), ID: d.UUID}
	record.Table, record.UUID, record.SectorSize = string(d.Table), partition.DiskID(d.Table, d.UUID), d.SectorSize
	for _, p := range parts {
		disk.Embed(p.offset, p.content)
		table.Entries = append(table.Entries, partition.Entry{
			Type: p.Type, ID: p.UUID, Label: p.PartLabel, Bootable: p.Bootable, Offset: p.offset, Size: p.size,
		})
		described := manifest.Partition{
			Name: p.Name, Number: p.Number, Type: p.Type.In(d.Table), UUID: p.PartUUID, Offset: p.offset, Size: p.size, Filesystem: p.filesystem,
		}
		if d.Table == partition.GPT {
			described.Label = p.PartLabel
		}
		record.Partitions = append(record.Partitions, described)
	}
	if err := table.Plan(disk); err != nil {
		return err
	}
	return b.writeImage(ctx, f, d.File(), disk)
}

// fillParts gives each partition its tree, with the loader and its entries where they belong.
func (b *build) fillParts(ctx context.Context, d *specs.Disk, record *manifest.Artifact) ([]*part, error) {
	var parts []*part
	var esp, entries *tree.Tree
	for _, p := range d.Partitions {
		next := &part{Partition: p, window: window{size: bytesize.RoundUp(p.Size, partition.Alignment), sectorSize: int64(d.SectorSize)}}
		parts = append(parts, next)
		var err error
		switch {
		case p.Volume == nil:
		case p == d.PartitionOfType(partition.ESP):
			esp, err = b.ownTree(ctx, p.Volume.Tree)
			next.tree = esp
		case p == d.PartitionOfType(partition.XBOOTLDR):
			entries, err = b.ownTree(ctx, p.Volume.Tree)
			next.tree = entries
		default:
			next.tree, err = b.tree(ctx, p.Volume.Tree)
		}
		if err != nil {
			return nil, err
		}
	}
	if d.Menu != nil {
		if err := b.installMenu(ctx, d.Menu, esp, cmp.Or(entries, esp), record); err != nil {
			return nil, err
		}
	}
	if finding := checkFallback(esp, b.spec.Image.Arch); finding != "" {
		record.Findings = append(record.Findings, fmt.Sprintf("the ESP of %s %s", d.Address(), finding))
	}
	for _, finding := range record.Findings {
		b.Warn(fmt.Sprintf("%s: %s", d.Pos, finding))
	}
	return parts, nil
}

// placeParts plans each partition's content and returns the size of the disk.
// A given size rounds down, so that the image still fits the medium that it was meant for.
func (b *build) placeParts(ctx context.Context, d *specs.Disk, parts []*part) (int64, error) {
	head, tail := partition.Margins(d.Table)
	placeAll := func() (end int64, err error) {
		end = head
		for _, p := range parts {
			if p.content == nil || p.offset != end {
				p.offset = end
				if err := b.planPart(ctx, p); err != nil {
					return 0, blame(&p.Block, err)
				}
			}
			end += p.size
		}
		return end, nil
	}
	// A partition that takes the rest is first given the least that it needs.
	end, err := placeAll()
	if err != nil || d.Size == 0 {
		return end + tail, err
	}
	size := d.Size - d.Size%partition.Alignment
	spare := size - end - tail
	if spare < 0 {
		return 0, fmt.Errorf("the partitions and their table need %s, size is %s: %d bytes short",
			bytesize.Format(end+tail), bytesize.Format(d.Size), end+tail-d.Size)
	}
	for _, p := range parts {
		if p.Rest {
			p.size, p.content = p.size+spare, nil
		}
	}
	_, err = placeAll()
	return size, err
}

func (b *build) planPart(ctx context.Context, p *part) (err error) {
	switch {
	case p.Volume != nil:
		p.content, p.filesystem, err = b.planVolume(p.Volume, p.tree, p.window)
	case !p.Image.IsZero():
		p.content, p.filesystem, err = b.planCopy(ctx, p.Image)
	default:
		p.content = layout.New(0)
	}
	switch {
	case err != nil:
		return err
	case p.size == 0:
		p.size = bytesize.RoundUp(max(p.content.Size(), 1), partition.Alignment)
	case p.content.Size() > p.size:
		return &bytesize.ShortError{Need: p.content.Size(), Have: p.size}
	}
	return nil
}

// planCopy also describes the filesystem in the image, if the spec built it.
func (b *build) planCopy(ctx context.Context, in specs.Input) (image *layout.Image, described *manifest.Filesystem, err error) {
	f, err := b.input(ctx, in)
	if err != nil {
		return nil, nil, err
	}
	if p := b.products[in.Artifact]; p != nil {
		described = p.record.Filesystem
	}
	image, err = layout.Of(f.Content())
	return image, described, err
}
