package builder

import (
	"cmp"
	"context"
	"fmt"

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
	// These are set if it has a Volume.
	kind filesystemKind
	tree *tree.Tree

	content    *layout.Image
	filesystem *manifest.Filesystem
	rootHash   string
}

func newPart(p *specs.Partition, sectorSize int) (*part, error) {
	next := &part{Partition: p, window: window{size: bytesize.RoundUp(p.Size, partition.Alignment), sectorSize: int64(sectorSize)}}
	var err error
	if p.Volume != nil {
		next.kind, err = kindOf(p.Volume)
	}
	return next, blame(&p.Block, err)
}

func (b *build) planDisk(ctx context.Context, d *specs.Disk, record *manifest.Artifact) (*layout.Image, error) {
	blobs, err := b.planBlobs(ctx, d)
	if err != nil {
		return nil, err
	}
	parts, err := b.fillParts(ctx, d, record)
	if err != nil {
		return nil, err
	}
	size, err := b.placeParts(ctx, d, parts, blobs.Size())
	if err != nil {
		return nil, err
	}

	disk := layout.New(size)
	disk.Embed(0, blobs)
	table := partition.Table{Scheme: d.Table, SectorSize: int64(d.SectorSize), ID: d.UUID}
	record.Table, record.UUID, record.SectorSize = string(d.Table), partition.DiskID(d.Table, d.UUID), d.SectorSize
	for _, p := range parts {
		disk.Embed(p.offset, p.content)
		// The zeros at the start of an empty partition wipe the marks of what was there before.
		used := max(p.content.Size(), bytesize.MiB)
		disk.MarkUnused(tree.Range{Offset: p.offset + used, Length: p.size - used})
		table.Entries = append(table.Entries, partition.Entry{
			Type: p.Type, ID: p.UUID, Label: p.PartLabel, Bootable: p.Bootable, Flags: p.Flags, Offset: p.offset, Size: p.size,
		})
		described := manifest.Partition{
			Name: p.Name, Number: p.Number, Type: p.Type.In(d.Table), UUID: p.PartUUID, Offset: p.offset, Size: p.size,
			Flags: p.Flags.Names(), Filesystem: p.filesystem, RootHash: p.rootHash,
		}
		if d.Table == partition.GPT {
			described.Label = p.PartLabel
		}
		record.Partitions = append(record.Partitions, described)
	}
	if err = table.Plan(disk); err == nil && d.PartitionOfType(partition.ESP) != nil {
		record.Findings, err = b.examine(ctx, d, disk)
	}
	return disk, err
}

// planBlobs returns what lies ahead of the partitions.
func (b *build) planBlobs(ctx context.Context, d *specs.Disk) (*layout.Image, error) {
	taken := map[tree.Range]string{partition.Table{Scheme: d.Table, SectorSize: int64(d.SectorSize)}.Reserved()[0]: "the partition table"}
	all := layout.Padded(tree.Bytes(d.BootCode), int64(len(d.BootCode)))
	for _, blob := range d.Blobs {
		content, _, err := b.planCopy(ctx, blob.From)
		if err != nil {
			return nil, blame(&blob.Block, err)
		}
		place := tree.Range{Offset: blob.Offset, Length: content.Size()}
		for other, name := range taken {
			if place.Offset < other.End() && other.Offset < place.End() {
				return nil, blame(&blob.Block, fmt.Errorf("its bytes %d to %d overlap %s, at %d to %d",
					place.Offset, place.End()-1, name, other.Offset, other.End()-1))
			}
		}
		taken[place], all = fmt.Sprintf("blob %q", blob.Name), layout.Padded(all, max(all.Size(), place.End()))
		all.Embed(place.Offset, content)
	}
	return all, nil
}

// fillParts gives each partition its tree, with the loader and its entries where they belong.
func (b *build) fillParts(ctx context.Context, d *specs.Disk, record *manifest.Artifact) ([]*part, error) {
	var parts []*part
	var esp, extended *part
	for _, p := range d.Partitions {
		next, err := newPart(p, d.SectorSize)
		if err != nil {
			return nil, err
		}
		parts = append(parts, next)
		switch {
		case p.Verifies != nil:
			var v *verified
			if v, err = b.verify(ctx, p); err == nil {
				parts[p.Verifies.Number-1], next.content, next.rootHash = v.data, v.hashes, v.rootHash
			}
		case p.Volume == nil:
		case p == d.PartitionOfType(partition.ESP):
			esp = next
			next.tree, err = b.ownTree(ctx, p.Volume.Tree)
		case p == d.PartitionOfType(partition.XBOOTLDR):
			extended = next
			next.tree, err = b.ownTree(ctx, p.Volume.Tree)
		default:
			next.tree, err = b.tree(ctx, p.Volume.Tree)
		}
		if err != nil {
			return nil, err
		}
		next.size = cmp.Or(next.size, b.systemSize(p))
	}
	if d.Menu == nil {
		return parts, nil
	}
	return parts, b.installMenu(ctx, d.Menu, esp, cmp.Or(extended, esp), record)
}

// placeParts plans each partition's content and returns the size of the disk.
// A given size rounds down, so that the image still fits the medium that it was meant for.
func (b *build) placeParts(ctx context.Context, d *specs.Disk, parts []*part, blobsEnd int64) (int64, error) {
	head, tail := partition.Margins(d.Table)
	placeAll := func() (end int64, err error) {
		end = max(head, bytesize.RoundUp(blobsEnd, partition.Alignment))
		for _, p := range parts {
			if p.offset != end && p.kind.recordsOffset {
				p.content = nil
			}
			p.offset = end
			if err := b.planPart(ctx, p); err != nil {
				return 0, blame(&p.Block, err)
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
			p.size += spare
			if p.kind.fillsWindow {
				p.content = nil
			}
		}
	}
	_, err = placeAll()
	return size, err
}

func (b *build) planPart(ctx context.Context, p *part) (err error) {
	switch {
	case p.content != nil:
	case p.Volume != nil:
		p.size = max(p.size, p.kind.leastSize) // until it gets the rest
		p.content, p.filesystem, err = b.planVolume(ctx, &p.Block, p.Volume, p.tree, p.window)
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
